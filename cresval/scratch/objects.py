"""Dataclasses, numbers and arrays in a file, as tasks hand them on.

Loading makes nothing but such data, so that a file in a shared folder cannot run code.
"""

import pickle
import sys
from dataclasses import dataclass, is_dataclass
from pathlib import Path
from typing import Any, Generic, TypeVar

from cresval.system.atomic import atomic_file

T = TypeVar("T")

_MAKERS = {
    "builtins": {"set", "frozenset", "range", "slice", "float", "int", "list", "dict"},
    "collections": {"defaultdict", "Counter"},
    "numpy": {"ndarray", "dtype"},
    "numpy._core.multiarray": {"_reconstruct", "scalar"},
    "numpy._core.numeric": {"_frombuffer"},
    "pathlib": {"PosixPath", "Path"},
    "pathlib._local": {"PosixPath"},
}


class _DataUnpickler(pickle.Unpickler):
    def find_class(self, module: str, name: str) -> Any:
        if name in _MAKERS.get(module, ()):
            return super().find_class(module, name)
        found = getattr(sys.modules.get(module), name, None)
        if isinstance(found, type) and (is_dataclass(found) or issubclass(found, tuple)):
            return found
        raise pickle.UnpicklingError(f"{module}.{name} is not plain data")


@dataclass(frozen=True)
class ObjectFile(Generic[T]):
    path: Path

    def save(self, value: T) -> None:
        with atomic_file(self.path, "the scratch file") as file:
            pickle.dump(value, file, pickle.HIGHEST_PROTOCOL)

    def load(self) -> T:
        """Raises one of `UNREADABLE` if the file is missing or damaged."""
        with self.path.open("rb") as file:
            value: T = _DataUnpickler(file).load()
            return value


UNREADABLE = (OSError, EOFError, ValueError, pickle.UnpicklingError)
