"""Errors in an analysis, in words that say where they are and what to write."""

import contextlib
from collections.abc import Iterator

from cresval.analysis.base import Analysis
from cresval.analysis.events import Events
from cresval.errors import CresvalError, suggest
from cresval.plugins import describe_failure, source_file

_HINTS = {
    "truth value": "An analysis sees many records at once: write (a > 1) & (b > 2), and cut with "
    "where=, not with `if`",
    "index out of range": "Some records have fewer objects: write jets[:, :1] or ak.firsts(jets), "
    "not jets[:, 0]",
    "no field named": "Objects have pt, eta, rapidity, phi, mass, E, px, py, pz and pid",
    "positional argument": "The call is fill(name, values, where=None, y=None, weight=None)",
    "cannot broadcast": "For each pair of two lists use ak.cartesian; for one object per record, "
    "ak.firsts",
    "not callable": "Properties such as pt and mass take no brackets",
}


@contextlib.contextmanager
def blaming(analysis: Analysis) -> Iterator[None]:
    try:
        yield
    except MemoryError:
        raise
    except Exception as error:
        failure = describe_failure(error, source_file(type(analysis)))
        hints = [hint for words, hint in _HINTS.items() if words in str(error)]
        if isinstance(error, AttributeError) and isinstance(error.obj, Events):
            hints = [suggest(error.name, [name for name in dir(Events) if name[0] != "_"])]
        elif isinstance(error, NotImplementedError):
            hints = ["An analysis needs the methods book(self) and analyse(self, events, fill)"]
        elif isinstance(error, CresvalError) or (
            "positional" in str(error) and "fill" not in str(error)
        ):
            hints = []
        raise CresvalError(
            ". ".join([f"analysis {analysis.name}: {failure}", *hints[:1]])
        ) from error
