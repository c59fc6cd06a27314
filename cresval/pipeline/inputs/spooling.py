"""Saving standard input and FIFOs to files, for the commands that read their input twice."""

import contextlib
import shutil
import tempfile
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from cresval.errors import CresvalError
from cresval.formats.compression import Compression
from cresval.formats.registry import open_events
from cresval.formats.streams import is_stream, open_input
from cresval.pipeline.execution.resources import Resources
from cresval.pipeline.execution.scratch import refuse_standard_output
from cresval.pipeline.inputs.sample import Part
from cresval.system.atomic import atomic_file, writing
from cresval.system.leftovers import temporary
from cresval.system.threads import ordered_map

_ENDINGS = {
    "HepMC": ".hepmc",
    "HEPEVT": ".hepevt",
    "LHEH5": ".hdf5",
    "LHE": ".lhe",
    "Parquet": ".parquet",
}


@contextlib.contextmanager
def spooled(
    paths: Sequence[Path], resources: Resources, output: Path | None
) -> Iterator[Callable[[Path], Path]]:
    """Gives the function from each of `paths` to where it can be read."""
    refuse_standard_output(output)
    if not (streams := [path for path in dict.fromkeys(paths) if is_stream(path)]):
        yield lambda path: path
        return
    root = (
        resources.scratch
        or output
        or (Path.cwd() if resources.scheduler or resources.client else None)
    )
    with writing("the scratch folder", Path(root or tempfile.gettempdir())):
        Path(root or ".").mkdir(parents=True, exist_ok=True)
        scratch = tempfile.TemporaryDirectory(prefix=".cresval-input-", dir=root)
    with scratch as name, temporary(Path(name)):
        folders = [Path(name).absolute() / str(number) for number in range(len(streams))]
        # All at once, since one program may be writing to several.
        saved = ordered_map(
            lambda item: _save(*item), zip(streams, folders, strict=True), len(streams)
        )
        copies = dict(zip(streams, list(saved), strict=True))
        yield lambda path: copies.get(path, path)


def _save(stream: Path, folder: Path) -> Path:
    copy = folder / stream.name
    with open_input(stream) as source, atomic_file(copy, "the copy of the input") as file:
        compression = Compression.of_content(source.peek(8))
        shutil.copyfileobj(source, file, 2**20)
    if copy.suffix:
        return copy
    # Outputs are named after it.
    ending = ""
    with contextlib.suppress(CresvalError), open_events(copy) as events:
        ending = next(
            (suffix for name, suffix in _ENDINGS.items() if name in events.format_name), ".root"
        )
    return copy.replace(copy.with_name(compression.rename(copy.name + ending)))


def moved(parts: Sequence[Part], place: Callable[[Path], Path]) -> tuple[Part, ...]:
    return tuple(replace(part, files=tuple(map(place, part.files))) for part in parts)
