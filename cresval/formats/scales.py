"""Which weights vary the renormalisation and factorisation scales, in any generator's spelling."""

import re
from collections.abc import Mapping

_NUMBER = r"(\d+p\d+|(?:\d+\.?\d*|\.\d+)(?:[ed][-+]?\d+)?)"
_SCALE = r"(?:mu_?[rf]|(?<![a-z])(?:renscfact|facscfact|renfact|facfact|xi_?[rf]|k_?[rf]))"
_FACTOR_AFTER = re.compile(rf"{_SCALE}(?:_?fac(?:t|tor)?)?[\s=:\"'_]*{_NUMBER}(?!=)", re.I)
_FACTOR_FIRST = re.compile(rf"(?<![a-z\d.=]){_NUMBER}x?{_SCALE}", re.I)
_SHOWER = re.compile(r"(?<![a-z])([if]sr|ps[._:]|shower)", re.I)
_MATRIX_ELEMENT_ONLY = re.compile(r"(?<![a-z])me(_only|[.:])", re.I)
_DYNAMIC = re.compile(r"dyn(?:_?scale)?(?:_choice)?[\s=:\"'_]*(-?\w+)", re.I)
_PDF = re.compile(r"pdf[\s=:\"'_]*(\d{3,})", re.I)


def _varies_scales(text: str) -> bool:
    written = _FACTOR_FIRST.findall(text) or _FACTOR_AFTER.findall(text)
    factors = [float(own.lower().replace("p", ".").replace("d", "e")) for own in written]
    # Sherpa's squared scales, `mur2=`, and other large numbers are no factors.
    return any(factor != 1 and 0 < factor <= 16 for factor in factors)


def scale_variations(descriptions: Mapping[str, str]) -> tuple[str, ...]:
    """The weights of the scale band, among these names with what their file says about them.

    Shower variations do not belong to it. Where the factors are repeated for other choices of the
    central scale, for other PDFs or for the matrix element alone, only the main set does.
    """
    texts = {name: f"{name} ; {about}" for name, about in descriptions.items()}
    texts = {
        name: text
        for name, text in texts.items()
        if _varies_scales(text) and not _SHOWER.search(text)
    }
    for mark in (_MATRIX_ELEMENT_ONLY, _DYNAMIC, _PDF):
        kinds = {
            name: found[1] if (found := mark.search(text)) else "" for name, text in texts.items()
        }
        main = "" if "" in kinds.values() else next(iter(kinds.values()), "")
        texts = {name: text for name, text in texts.items() if kinds[name] == main}
    return tuple(texts)


def is_central(name: str) -> bool:
    """Whether a name has scale factors, and all are 1."""
    return bool(_FACTOR_FIRST.search(name) or _FACTOR_AFTER.search(name)) and not _varies_scales(
        name
    )
