"""`$…$` in users' titles and labels. Only what all outputs can set counts; the rest stays text."""

import re
import unicodedata
from collections.abc import Callable, Iterator

from markupsafe import Markup, escape

_GREEK = "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau"
_GREEK += " upsilon phi chi psi omega Gamma Delta Theta Lambda Xi Pi Sigma Phi Psi Omega"
_OTHERS = "to → leftarrow ← leftrightarrow ↔ ell ℓ pm ± mp ∓ times × cdot · leq ≤ geq ≥ neq ≠ "
_OTHERS += "approx ≈ sim ∼ infty ∞ perp ⊥ langle ⟨ rangle ⟩ sum ∑ prime ′ surd √ otimes ⊗"

SYMBOLS = {
    name: unicodedata.lookup(
        f"greek {'small' if name.islower() else 'capital'} letter {name.replace('mbd', 'md')}"
    )
    for name in _GREEK.split()
} | dict(zip(_OTHERS.split()[::2], _OTHERS.split()[1::2], strict=True))
_WORDS = (
    SYMBOLS
    | {"rightarrow": "→", "varphi": "φ", "varepsilon": "ε", ",": " ", ";": " ", " ": " ", "%": "%"}
    | {name: name for name in ("log", "ln", "cos", "sin", "tan", "min", "max")}
)
_MACROS = dict.fromkeys(("mathrm", "mathbf", "mathit", "mathcal", "text"), "{}") | {
    "sqrt": "√{}",
    "bar": "{}\u0304",
    "overline": "{}\u0304",
    "hat": "{}\u0302",
    "tilde": "{}\u0303",
    "vec": "{}\u20d7",
}
_UNSEEN = ("rm", "it", "bf", "left", "right", "textrm", "mathbb", "!")
_ROUGH_WORDS = _WORDS | dict.fromkeys([*_MACROS, *_UNSEEN], "") | {"sqrt": "√"}
_GROUP = r"\{((?:[^{}]|\{(?:[^{}]|\{[^{}]*\})*\})*)\}"  # in braces, up to three deep
_FORMULA = re.compile(r"\$([^$\s](?:[^$]{0,200}[^$\s])?)\$(?!\d)")
_TOKEN = re.compile(r"\\[A-Za-z]+|\\?.")
_PLAIN = re.compile(r"[A-Za-z0-9 +\-=<>()\[\],./|*!:;]")
SUPERSCRIPTS = dict(zip("0123456789+-", "⁰¹²³⁴⁵⁶⁷⁸⁹⁺⁻", strict=True))
SUBSCRIPTS = dict(zip("0123456789+-", "₀₁₂₃₄₅₆₇₈₉₊₋", strict=True))

_Script = Callable[[str, str], str]  # from `^` or `_` and what it applies to


def _converted(formula: str, plain: Callable[[str], str], script: _Script) -> str:
    """Raises ValueError for anything unknown or unbalanced."""
    tokens = ["}", *reversed(_TOKEN.findall(formula))]

    def atom(*, is_argument: bool = False) -> str:
        while is_argument and tokens[-1] == " ":
            tokens.pop()
        token = tokens.pop()
        if token == "{":
            return group()
        if token[0] == "\\" and token[1:] in _MACROS and not is_argument:
            return _MACROS[token[1:]].format(atom(is_argument=True))
        if token[0] == "\\" and token[1:] in (SYMBOLS if is_argument else _WORDS):
            return _WORDS[token[1:]]
        if not _PLAIN.fullmatch(token):
            raise ValueError(token)
        return plain(token)

    def group() -> str:
        text = scripts = ""
        while tokens and tokens[-1] != "}":
            if tokens[-1] in "^_" and tokens[-1] not in scripts:
                scripts += tokens.pop()
                is_font = tokens[-1] in (r"\mathrm", r"\text")
                text += script(scripts[-1], atom(is_argument=not is_font))
            else:
                scripts = scripts if tokens[-1] == " " else ""
                text += atom()
        if not tokens:
            raise ValueError("{")
        tokens.pop()
        return text

    text = group()
    if tokens:
        raise ValueError("}")
    return text


def pieces(text: str) -> Iterator[tuple[str, bool]]:
    """Stretches of the text, and whether each is a formula; those come without their dollars."""
    for number, piece in enumerate(_FORMULA.split(text)):
        try:
            yield piece, bool(number % 2 and _converted(piece, str, _script_as_text))
        except (ValueError, IndexError):
            yield f"${piece}$", False


def _script_as_text(sign: str, text: str) -> str:
    small = SUPERSCRIPTS if sign == "^" else SUBSCRIPTS
    return "".join(map(small.__getitem__, text)) if set(text) <= set(small) else sign + text


def as_unicode(text: str) -> str:
    return "".join(
        _converted(piece, str, _script_as_text) if is_formula else piece
        for piece, is_formula in pieces(text)
    )


def as_html(text: str) -> Markup:
    def script(sign: str, inner: str) -> str:
        return f"<sup>{inner}</sup>" if sign == "^" else f"<sub>{inner}</sub>"

    return Markup().join(
        Markup(_converted(piece, lambda letter: str(escape(letter)), script))
        if is_formula
        else piece
        for piece, is_formula in pieces(text)
    )


def roughly(text: str) -> str:
    """Any TeX as something readable, for the labels that come with Rivet's analyses."""
    if not re.search(r"[$\\]", text):
        return text
    text = re.sub(rf"\\d?frac\s*{_GROUP}\s*{_GROUP}", r"\1/\2 ", text)
    text = re.sub(r"\\(?:bar|overline)\s*\{?(\w)", "\\1\u0304", text)
    text = re.sub(r"\\([A-Za-z]+|.)", lambda macro: _ROUGH_WORDS.get(macro[1], macro[1]), text)
    text = re.sub(
        r"([_^])(?:\{([-+\d]+)\}|([-+\d]))",
        lambda script: _script_as_text(script[1], script[2] or script[3]),
        text,
    )
    return " ".join(re.sub(r"[${}]", "", text).replace("~", " ").split())
