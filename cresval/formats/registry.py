"""The event formats. A new one is a line here."""

import contextlib
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

from cresval.errors import CresvalError
from cresval.formats import limits
from cresval.formats.columnar.delphes import open_delphes
from cresval.formats.columnar.hepmc_tree import open_hepmc_tree
from cresval.formats.columnar.lheh5 import open_lheh5
from cresval.formats.columnar.mapped import open_mapped
from cresval.formats.columnar.nanoaod import open_nanoaod
from cresval.formats.columnar.ntuple import open_ntuple
from cresval.formats.columnar.weight_table import refuse_weight_table
from cresval.formats.hepmc.file import open_hepevt, open_hepmc
from cresval.formats.lhe.file import open_lhe
from cresval.formats.probe import Probe
from cresval.formats.source import EventSource, ReadOptions
from cresval.formats.streams import is_stream

# Each returns None for a file that is not of its format.
_Opener = Callable[[Probe], EventSource | None]
_IN_CONTAINERS: Sequence[_Opener] = (
    open_mapped,
    open_ntuple,
    open_hepmc_tree,
    open_nanoaod,
    open_delphes,
    refuse_weight_table,
)
_BY_FIRST_BYTES: Sequence[_Opener] = (open_lheh5, open_hepevt)
# These come last, since they read far into the file.
_BY_TEXT: Sequence[_Opener] = (open_hepmc, open_lhe)


@contextlib.contextmanager
def open_events(path: Path, options: ReadOptions | None = None) -> Iterator[EventSource]:
    """Open an event file, whose format is told by its content."""
    with contextlib.ExitStack() as stack:
        probe = Probe(path, options or ReadOptions(), stack)
        openers = _IN_CONTAINERS if probe.container else (*_BY_FIRST_BYTES, *_BY_TEXT)
        source = next(filter(None, (opener(probe) for opener in openers)), None)
        if source is None:
            raise CresvalError(f"{path}: {probe.why_unknown}")
        if len(source.names.names) > limits.MAX_WEIGHTS:
            raise CresvalError(f"{path}: past the limit of {limits.MAX_WEIGHTS:,} weights")
        if probe.options.nominal is not None and source.has_records:
            source.choose_nominal(probe.options.nominal)
        source.remarks += source.names.remarks
        yield source


def part_of(path: Path, options: ReadOptions) -> str:
    """The part that a file says it belongs to, or nothing. Only ROOT files do."""
    if is_stream(path) or not path.is_file():
        return ""
    with contextlib.suppress(OSError), path.open("rb") as file:
        if file.read(4) == b"root":
            with open_events(path, options) as source:
                return source.part
    return ""
