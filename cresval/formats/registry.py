"""The event formats. A new one is a line here."""

import contextlib
from collections.abc import Callable, Iterator
from pathlib import Path

from cresval import limits
from cresval.errors import CresvalError
from cresval.formats.hepmc.file import open_hepevt, open_hepmc
from cresval.formats.lhe.file import open_lhe
from cresval.formats.probe import Probe
from cresval.formats.source import EventSource, ReadOptions

# Each returns None for a file that is not of its format.
_OPENERS: tuple[Callable[[Probe], EventSource | None], ...] = (open_hepevt, open_hepmc, open_lhe)


@contextlib.contextmanager
def open_events(path: Path, options: ReadOptions | None = None) -> Iterator[EventSource]:
    """Open an event file, whose format is told by its content."""
    with contextlib.ExitStack() as stack:
        probe = Probe(path, options or ReadOptions(), stack)
        source = next(filter(None, (opener(probe) for opener in _OPENERS)), None)
        if source is None:
            raise CresvalError(f"{path}: {probe.what_else}")
        if len(source.names.names) > limits.MAX_WEIGHTS:
            raise CresvalError(f"{path}: past the limit of {limits.MAX_WEIGHTS:,} weights")
        if probe.options.nominal is not None and source.has_records:
            source.choose_nominal(probe.options.nominal)
        if guess := source.names.guess:
            name = source.names.names[source.names.nominal]
            source.remarks.append(
                f"does not say which weight is nominal. '{name}' is taken, as {guess}; "
                "--nominal NAME (in a study, `nominal:`) chooses"
            )
        yield source
