"""Finding resamplers, metrics and analyses: built in, installed, or in a user's file."""

import hashlib
import importlib
import inspect
import re
import sys
import traceback
from collections.abc import Iterable, Mapping
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

from cresval.errors import CresvalError, suggest
from cresval.settings import SettingError, folder_of
from cresval.system.shipped import shipped_analyses

_GROUPS = {
    "resampler": "cresval.resamplers",
    "metric": "cresval.metrics",
    "analysis": "cresval.analyses",
    "features": "cresval.features",
}
BUILT_IN = {
    "resampler": {
        "cells": "cresval.resampling.cells.resampler:CellResampler",
        "learned": "cresval.resampling.learned.resampler:LearnedResampler",
        "binned": "cresval.resampling.others.binned:BinnedResampler",
        "cres": "cresval.resampling.others.cres_program:CresProgram",
    },
    "metric": {},
    "features": {},
    "analysis": {"GENERIC": "cresval.analysis.generic:Generic"},
}
_BASES = {
    "resampler": "cresval.resampling.plugin:Resampler",
    "analysis": "cresval.analysis.base:Analysis",
}
_FILE = re.compile(r"(?P<path>.+\.py)(?::(?P<name>\w+))?", re.DOTALL)


class _LoadedFile(NamedTuple):
    source: bytes
    module: ModuleType


# By absolute path or, for a shipped analysis, by name.
_loaded: dict[str, _LoadedFile] = {}


def plugin_names(kind: str) -> list[str]:
    shipped = shipped_analyses() if kind == "analysis" else {}
    return [*BUILT_IN[kind], *shipped, *_entry_points(kind)]


def find_plugin(
    kind: str, reference: str, context: Mapping[str, Any] | None = None, also: Iterable[str] = ()
) -> Any:
    """The class or function that `reference` means: a name, `file.py` or `file.py:Name`.

    Files are relative to the context's `folder`. `also` are other names worth suggesting.
    """
    if reference in BUILT_IN[kind]:
        return _import(BUILT_IN[kind][reference])
    if kind == "analysis" and reference in shipped_analyses():
        return _pick(kind, load_file(reference), None, reference)
    if found := _FILE.fullmatch(reference):
        path = folder_of(context) / Path(found["path"]).expanduser()
        return _pick(kind, load_file(str(path.resolve())), found["name"], str(path))
    if entry_point := _entry_points(kind).get(reference):
        try:
            return entry_point.load()
        except Exception as error:
            raise SettingError(f"the {kind} '{reference}' fails to load: {error!r}") from error
    known = [*also, *plugin_names(kind)]
    raise SettingError(f"unknown {kind} '{reference}'. {suggest(reference, known)}")


def load_file(reference: str) -> ModuleType:
    """Run a Python file, again only if it has changed."""
    path = shipped_analyses().get(reference, Path(reference))
    try:
        source = path.read_bytes()
    except OSError as error:
        neighbours = [other.name for other in path.parent.glob("*.py")]
        hint = f" {suggest(path.name, neighbours)}" if neighbours else ""
        raise SettingError(f"cannot read {path}: {error.strerror}.{hint}") from error
    if reference in _loaded and _loaded[reference].source == source:
        return _loaded[reference].module
    digest = hashlib.sha256(reference.encode(errors="replace") + source).hexdigest()
    module = ModuleType(f"cresval_plugin_{digest[:16]}")
    module.__file__ = str(path)
    sys.modules[module.__name__] = module
    try:
        exec(compile(source, path, "exec"), vars(module))
    except Exception as error:
        raise SettingError(describe_failure(error, path)) from error
    _loaded[reference] = _LoadedFile(source, module)
    return module


def loaded_files() -> dict[str, str]:
    """The reference of each module that `load_file` made, by module name."""
    return {file.module.__name__: reference for reference, file in _loaded.items()}


def describe_failure(error: Exception, path: Path | None) -> str:
    """An exception of users' code, with the line of their file at which it arose."""
    if isinstance(error, SyntaxError):
        return f"{error.filename}, line {error.lineno}: {error.msg}"
    frames = traceback.extract_tb(error.__traceback__)
    lines = [frame.lineno for frame in frames if frame.filename == str(path)]
    place = f"{path}, line {lines[-1]}" if lines else str(path or "a plugin")
    # awkward goes on to print its arrays and its own source.
    first_paragraph, *_ = re.split(r"\n\n| \(in compiled code| \(https://", str(error).strip())
    cause = (
        str(error)
        if isinstance(error, CresvalError)
        else f"{type(error).__name__}: {first_paragraph}"
    )
    return f"{place}: {cause}"


def source_file(plugin: Any) -> Path | None:
    """The file that defines a plugin's class or function."""
    name = getattr(sys.modules.get(plugin.__module__), "__file__", None)
    return Path(name) if name and Path(name).is_file() else None


def _pick(kind: str, module: ModuleType, name: str | None, where: str) -> Any:
    def is_candidate(value: Any) -> bool:
        if kind in _BASES:
            return inspect.isclass(value) and issubclass(value, _import(_BASES[kind]))
        return callable(value) and not inspect.isclass(value)

    candidates = {key: value for key, value in vars(module).items() if is_candidate(value)}
    defined = [key for key, value in candidates.items() if value.__module__ == module.__name__]
    if name in candidates:
        return candidates[name]
    if name:
        raise SettingError(f"{where} has no {kind} '{name}'. {suggest(name, defined)}")
    if len(defined) == 1:
        return candidates[defined[0]]
    hint = f"; name one, as in {Path(where).name}:{defined[-1]}" if defined else ""
    raise SettingError(f"{where} defines {len(defined) or 'no'} {kind} plugins{hint}")


def _entry_points(kind: str) -> dict[str, Any]:
    from importlib.metadata import entry_points

    return {entry.name: entry for entry in entry_points(group=_GROUPS[kind])}


def _import(target: str) -> Any:
    module, _, name = target.partition(":")
    return getattr(importlib.import_module(module), name)
