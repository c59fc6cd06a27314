"""Which weights vary the renormalisation and factorisation scales, in any generator's spelling."""

import re
from collections.abc import Mapping
from typing import NamedTuple

_NUMBER = r"(\d+p\d+|(?:\d+\.?\d*|\.\d+)(?:[ed][-+]?\d+)?)"
_SCALE = r"(?:mu_?[rf]|(?<![a-z])(?:renscfact|facscfact|renfact|facfact|xi_?[rf]|k_?[rf]))"
_FACTOR_AFTER = re.compile(rf"{_SCALE}(?:_?fac(?:t|tor)?)?[\s=:\"'_]*{_NUMBER}(?!=)", re.I)
_FACTOR_FIRST = re.compile(rf"(?<![a-z\d.=]){_NUMBER}x?{_SCALE}", re.I)
_SHOWER = re.compile(r"(?<![a-z])([if]sr|ps[._:]|shower)", re.I)
_MATRIX_ELEMENT_ONLY = re.compile(r"(?<![a-z])me(_only|[.:])", re.I)
_DYNAMIC = re.compile(r"dyn(?:_?scale)?(?:_choice)?[\s=:\"'_]*(-?\w+)", re.I)
_PDF = re.compile(r"pdf[\s=:\"'_]*(\d{3,})", re.I)
_PDF_IN_WORDS = re.compile(
    r"(?<![a-z])((?:nnpdf|mmht|msht|mstw|mrst|cteq|c[tj]\d\d|pdf4lhc|abk?mp?\d|herapdf|jr\d\d"
    r"|atlas-?(?:pdf|epwz)|luxqed)[a-z\d]*(?:\.\d)?(?:_(?:n{0,3}lo|as|0\d{3})(?![a-z\d]))*)",
    re.I,
)
# MadGraph5_aMC@NLO repeats the factors for each coupling order alone; 0 tags their sum.
_ONE_COUPLING_ORDER = re.compile(r"(?<![a-z])tag[\s=:\"'_]*0*[1-9]", re.I)
_REPEATED_FOR = {
    "part of the calculation": _MATRIX_ELEMENT_ONLY,
    "central scale": _DYNAMIC,
    "PDF": _PDF,
    "named PDF": _PDF_IN_WORDS,
}
# The description of a weight that is known to vary the scales, but not how.
UNKNOWN_FACTORS = "scale factors that the file does not give"


class Band(NamedTuple):
    names: tuple[str, ...]
    guess: str  # what was assumed in choosing them, if anything


def _varies_scales(text: str) -> bool:
    written = _FACTOR_FIRST.findall(text) or _FACTOR_AFTER.findall(text)
    factors = [float(number.lower().replace("p", ".").replace("d", "e")) for number in written]
    # Sherpa's squared scales, `mur2=`, and other large numbers are no factors.
    return UNKNOWN_FACTORS in text or any(factor != 1 and 0 < factor <= 16 for factor in factors)


def scale_band(descriptions: Mapping[str, str]) -> Band:
    """The weights of the scale band, among these names with what their file says about them.

    Shower variations and single coupling orders do not belong to it. Where the factors are
    repeated for other central scales, for other PDFs or for the matrix element alone, only the
    main set does.
    """
    texts = {name: f"{name} ; {about}" for name, about in descriptions.items()}
    texts = {
        name: text
        for name, text in texts.items()
        if _varies_scales(text)
        and not _SHOWER.search(text)
        and not _ONE_COUPLING_ORDER.search(text)
    }
    guesses = []
    for choice, mark in _REPEATED_FOR.items():
        kinds = {
            name: found[1] if (found := mark.search(text)) else "" for name, text in texts.items()
        }
        main = "" if "" in kinds.values() else next(iter(kinds.values()), "")
        if main and len(set(kinds.values())) > 1:
            guesses.append(
                f"has scale variations for more than one {choice}. The band takes those of the "
                f"first, {main}, as the nominal weight's"
            )
        texts = {name: text for name, text in texts.items() if kinds[name] == main}
    return Band(tuple(texts), "; it ".join(guesses))


def scale_variations(descriptions: Mapping[str, str]) -> tuple[str, ...]:
    return scale_band(descriptions).names


def is_central(name: str) -> bool:
    """Whether a name has scale factors, and all are 1."""
    return bool(_FACTOR_FIRST.search(name) or _FACTOR_AFTER.search(name)) and not _varies_scales(
        name
    )
