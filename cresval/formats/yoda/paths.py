"""Which of Rivet's paths mean the same histogram."""

import re
from collections.abc import Collection

# Rivet 4 numbers the tables of this analysis as HEPData does, where y01 is the Born level.
_RENUMBERED = "/ATLAS_2011_I925932/"
_RIVET_3_TO_4 = {"y01": "y02", "y02": "y03"}
_RIVET_4_TO_3 = {new: old for old, new in _RIVET_3_TO_4.items()}

SUM_OF_WEIGHTS = "/_EVTCOUNT"
# The annotation that it has where cresval has brought the weights to pb.
NORMALISED = {"NormalisedBy": "cresval"}


def without_options(path: str) -> str:
    """`/A:MODE=EL/x` is the histogram `/A/x`."""
    return re.sub(r"^(/[^/:]+):[^/]*", r"\1", path)


def rivet_version(paths: Collection[str]) -> int | None:
    """The one whose numbering of the renumbered analysis these paths have, if they tell."""
    plain = map(without_options, paths)
    endings = {path[-3:] for path in plain if path.startswith(_RENUMBERED)}
    return 4 if "y03" in endings else 3 if "y01" in endings else None


def is_renumbered(path: str) -> bool:
    return without_options(path).startswith(_RENUMBERED)


def renumbered(path: str, version: int | None, wanted: int | None) -> str | None:
    """The path in the `wanted` version of Rivet, or None if that lacks the histogram."""
    if not is_renumbered(path) or None in (version, wanted) or version == wanted:
        return path
    ending = (_RIVET_3_TO_4 if version == 3 else _RIVET_4_TO_3).get(path[-3:])
    return ending and path[:-3] + ending
