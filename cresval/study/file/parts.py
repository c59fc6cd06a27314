"""Sorting given files into parts."""

import glob
import logging
from collections.abc import Mapping, Sequence
from dataclasses import replace
from fnmatch import fnmatchcase
from itertools import takewhile
from pathlib import Path
from typing import Any

from cresval.errors import CresvalError
from cresval.formats.compression import Compression
from cresval.pipeline.inputs.sample import Part, find_files
from cresval.settings import one_as_list


def split_into_parts(files: tuple[Path, ...], parts: Mapping[str, Any]) -> tuple[Part, ...]:
    """Sort files into parts, whose `files` are patterns for the ends of their paths."""
    blocks = {name: b if isinstance(b, Mapping) else {"files": b} for name, b in parts.items()}
    patterns = {name: one_as_list(block["files"]) for name, block in blocks.items()}
    members: dict[str, list[Path]] = {name: [] for name in patterns}
    for path in files:
        matching = [
            n for n, ends in patterns.items() if any(fnmatchcase(str(path), f"*/{e}") for e in ends)
        ]
        if len(matching) != 1:
            raise CresvalError(f"{path} matches {len(matching)} of the parts' patterns, not one")
        members[matching[0]].append(path)
    for name, found in members.items():
        if not found:
            raise CresvalError(f"no file in {files[0].parent} matches part '{name}'")
    return tuple(
        Part(name, tuple(found), blocks[name].get("cross_section"))
        for name, found in members.items()
    )


def like_parts(files: tuple[Path, ...], models: Sequence[Part]) -> tuple[Part, ...]:
    """Put each file in the part of a study that has a file of its name, as for resampled copies.

    If none has, the files are another sample, and one part.
    """
    known = [(part, name) for part in models for file in part.files for name in _names(file)]
    members: dict[str, list[Path]] = {part.name: [] for part in models}
    strays: list[Path] = []
    for path in files:
        scores = [(_shared_ending(path, name), part.name) for part, name in known]
        best = max((score for score, _ in scores), default=0)
        candidates = {name for score, name in scores if score == best}
        if best and len(candidates) > 1:
            raise CresvalError(f"{path} fits several parts of the study; say which with --part")
        (members[candidates.pop()] if best else strays).append(path)
    if len(strays) == len(files):
        if models:
            warning = f"no part of the study has a file like {files[0]}, so the files are one part"
            logging.getLogger("cresval").warning(warning)
        return (Part("sample", files),)
    if strays:
        raise CresvalError(f"{strays[0]} fits no part of the study; name the parts with --part")
    return tuple(
        replace(part, files=tuple(members[part.name])) for part in models if members[part.name]
    )


def _names(pattern: Path) -> list[Path]:
    """The files that a study means, as patterns; if they are gone, what it says."""
    try:
        return [Path(glob.escape(str(path))) for path in find_files(pattern)]
    except CresvalError:
        return [pattern]


def _shared_ending(path: Path, pattern: Path) -> int:
    """How many of the last pieces agree, whatever the compression."""
    pieces, patterns = (
        [Compression().rename(one.name), *reversed(one.parent.parts)] for one in (path, pattern)
    )
    return len(list(takewhile(bool, map(fnmatchcase, pieces, patterns))))
