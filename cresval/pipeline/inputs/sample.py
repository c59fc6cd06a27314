"""Which files a sample consists of."""

import glob
import os
import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path

from cresval.errors import suggest
from cresval.formats.source import ReadOptions
from cresval.settings import SettingError

PathLike = str | os.PathLike[str]

_EVENT_NAME = re.compile(r"\.(hepmc|hepevt|lhe)", re.IGNORECASE)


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

    @property
    def files(self) -> list[Path]:
        return [path for part in self.parts for path in part.files]


def find_files(patterns: PathLike | Iterable[PathLike], folder: Path = Path()) -> tuple[Path, ...]:
    """The files that names, wildcards and folders stand for, each match in sorted order."""
    patterns = [patterns] if isinstance(patterns, str | os.PathLike) else patterns
    return tuple(path.absolute() for pattern in patterns for path in _find(pattern, folder))


def _find(pattern: PathLike, folder: Path) -> list[Path]:
    pattern = os.path.expanduser(pattern)  # noqa: PTH111
    path = Path(os.path.normpath(folder.resolve() / pattern)) if folder != Path() else Path(pattern)
    if os.path.isfile(path):  # noqa: PTH113  (which also takes names that are too long)
        return [path]
    if os.path.isdir(path):  # noqa: PTH112
        return _files_in(path)
    if os.path.exists(path):  # noqa: PTH110
        raise SettingError(f"{path} is not a regular file; cresval reads its input more than once")
    matches = sorted(glob.glob(pattern, root_dir=folder, recursive=True))  # noqa: PTH207
    found = [(folder / match).parent.resolve() / Path(match).name for match in matches]
    if found := [file for file in found if file.is_file()]:
        return found
    neighbours = [other.name for other in path.parent.glob("*")] if len(str(path)) < 4000 else []
    hint = f" {suggest(path.name, neighbours)}" if neighbours else ""
    raise SettingError(f"no file matches {path}.{hint}")


def _files_in(folder: Path) -> list[Path]:
    """Those named like event files or, if there are none, all but the hidden ones."""
    files = [
        path
        for path in sorted(folder.rglob("*"))
        if path.is_file() and not any(name[0] == "." for name in path.relative_to(folder).parts)
    ]
    if not files:
        raise SettingError(f"the folder {folder} has no files")
    return [path for path in files if _EVENT_NAME.search(path.name)] or files
