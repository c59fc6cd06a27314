"""Which files a sample consists of."""

import glob
import logging
import os
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from cresval.errors import CresvalError, suggest
from cresval.formats.compression import Compression
from cresval.formats.registry import part_of
from cresval.formats.source import ReadOptions
from cresval.formats.streams import STANDARD_INPUT, is_stream
from cresval.settings import SettingError

PathLike = str | os.PathLike[str]

_log = logging.getLogger("cresval")
# Histograms have the second kind of name too, so those count only where there is no other.
_EVENT_NAMES = (
    re.compile(r"\.(hepmc|hepevt|lhe)", re.I),
    re.compile(r"\.(root|hdf5|h5|parquet)$", re.I),
)


@dataclass(frozen=True)
class Part:
    """Independent runs of the same thing."""

    name: str
    files: tuple[Path, ...]
    cross_section: float | None = None  # in pb, in place of what the files say


@dataclass(frozen=True)
class Sample:
    """A sum of parts."""

    parts: tuple[Part, ...]
    options: ReadOptions = field(default_factory=ReadOptions)

    def __post_init__(self) -> None:
        seen: set[Path] = set()
        for path in self.files:
            if path.resolve() in seen:
                raise SettingError(f"{path} is given twice, which would count its events twice")
            seen.add(path.resolve())

    @classmethod
    def of(cls, parts: Sequence[Part], options: ReadOptions) -> "Sample":
        """With the files that say which part they are, as NTuples do, sorted into those."""
        found: list[Part] = []
        for part in parts:
            groups = defaultdict(list)
            for path in part.files:
                groups[part_of(path, options) if part.cross_section is None else ""].append(path)
            if len(groups) < 2:
                found.append(part)
                continue
            if "" in groups:
                raise CresvalError(
                    f"{groups[''][0]} does not say which part it is, as others do; name the parts "
                    "with --part"
                )
            _log.info(f"the files say that they are the parts {', '.join(groups)}, which are added")
            prefix = f"{part.name}:" if len(parts) > 1 else ""
            found += [Part(prefix + name, tuple(files)) for name, files in groups.items()]
        return cls(tuple(found), options)

    @property
    def files(self) -> list[Path]:
        return [path for part in self.parts for path in part.files]


def find_files(patterns: PathLike | Iterable[PathLike], folder: Path = Path()) -> tuple[Path, ...]:
    """The files that names, wildcards and folders stand for, each match in sorted order."""
    patterns = [patterns] if isinstance(patterns, str | os.PathLike) else patterns
    return tuple(path.absolute() for pattern in patterns for path in _find(pattern, folder))


def _find(pattern: PathLike, folder: Path) -> list[Path]:
    if str(pattern) in ("-", str(STANDARD_INPUT)):
        return [STANDARD_INPUT]
    pattern = os.path.expanduser(pattern)  # noqa: PTH111
    path = Path(os.path.normpath(folder.resolve() / pattern)) if folder != Path() else Path(pattern)
    if os.path.isfile(path):  # noqa: PTH113  (which also takes names that are too long)
        return [path]
    if os.path.isdir(path):  # noqa: PTH112
        return _files_in(path)
    if os.path.exists(path):  # noqa: PTH110
        if is_stream(path):
            return [path]
        raise SettingError(f"{path} is not a regular file, a folder or a FIFO")
    matches = sorted(glob.glob(pattern, root_dir=folder, recursive=True))  # noqa: PTH207
    found = [(folder / match).parent.resolve() / Path(match).name for match in matches]
    _refuse_dangling(found)
    if files := [file for file in found if file.is_file() or file.is_fifo()]:
        if "**" not in pattern and (folders := [match for match in found if match.is_dir()]):
            _log.warning(f"{pattern} also matches the folder {folders[0]}, which is left out")
        return _warn_of_copies(files)
    neighbours = [other.name for other in path.parent.glob("*")] if len(str(path)) < 4000 else []
    hint = f" {suggest(path.name, neighbours)}" if neighbours else ""
    raise SettingError(f"no file matches {path}.{hint}")


def _refuse_dangling(paths: Iterable[Path]) -> None:
    for path in paths:
        if not os.path.exists(path):  # noqa: PTH110  (which also takes links that form a loop)
            raise SettingError(f"{path} is a link to {path.readlink()}, which does not exist")


def _warn_of_copies(files: list[Path]) -> list[Path]:
    seen: dict[Path, Path] = {}
    for path in files:
        if (
            other := seen.setdefault(path.with_name(Compression().rename(path.name)), path)
        ) != path:
            _log.warning(
                f"{other} and {path} are both read; if they are copies, their events count twice"
            )
    return files


def _below(folder: Path, around: tuple[Path, ...] = ()) -> Iterator[Path]:
    """All files that are not hidden, also through links, but for those that lead in a circle."""
    entries = sorted(path for path in folder.iterdir() if path.name[0] != ".")
    _refuse_dangling(entries)
    around = *around, folder.resolve()
    for path in entries:
        if path.is_file() or path.is_fifo():
            yield path
        elif path.is_dir() and path.resolve() not in around:
            yield from _below(path, around)


def _files_in(folder: Path) -> list[Path]:
    """Those named like event files or, if there are none, all."""
    if not (files := list(_below(folder))):
        raise SettingError(f"the folder {folder} has no files")
    text, binary = ([path for path in files if kind.search(path.name)] for kind in _EVENT_NAMES)
    if text and (left := [path for path in binary if path not in text]):
        _log.warning(f"{left[0]} is left out, beside event files in text; name it if it has events")
    return _warn_of_copies(text or binary or files)
