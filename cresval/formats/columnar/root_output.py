"""Writing a TTree, piece by piece."""

import contextlib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from cresval.formats.columnar.libraries import library
from cresval.formats.columnar.rows import Lists, Strings
from cresval.numerics.arrays import Array
from cresval.system.atomic import sync, writing


class TreeWriter:
    def __init__(self, directory: Any, name: str, title: str, counters: Mapping[str, str]) -> None:
        """`counters` names the branch that holds the length of each list."""
        self.directory, self._name, self._title, self._counters = directory, name, title, counters
        self._tree: Any = None

    def extend(self, columns: Mapping[str, Array | Lists]) -> None:
        import awkward as ak

        arrays = {
            name: _as_awkward(column) if isinstance(column, Lists) else column
            for name, column in columns.items()
        }
        if self._tree is None:
            types = {
                name: column.type.content
                if isinstance(column, ak.Array)
                else np.dtype((column.dtype, column.shape[1:]))
                for name, column in arrays.items()
            }
            self._tree = self.directory.mktree(
                self._name,
                types,
                self._title,
                counter_name=lambda name: self._counters.get(name, f"n{name}"),
            )
        if len(next(iter(arrays.values()))):
            self._tree.extend(arrays)


def _as_awkward(lists: Lists) -> Any:
    import awkward as ak

    is_text = isinstance(lists, Strings)
    content = ak.contents.NumpyArray(
        lists.values, parameters={"__array__": "char"} if is_text else None
    )
    parameters = {"__array__": "string"} if is_text else None
    return ak.Array(
        ak.contents.ListOffsetArray(ak.index.Index64(lists.offsets), content, parameters=parameters)
    )


def fast_zlib(uproot: Any) -> Any:
    """Every ROOT reads zlib, and isal makes it five times as fast."""
    compression = uproot.ZLIB(3)
    compression.library = "isal"
    return compression


@contextlib.contextmanager
def new_tree(
    path: Path, shown: Path, name: str, title: str, counters: Mapping[str, str]
) -> Iterator[TreeWriter]:
    uproot = library("uproot", shown)
    compression = fast_zlib(uproot)
    with writing("the output", shown):
        path.parent.mkdir(parents=True, exist_ok=True)
        with path.open("w+b") as file, uproot.recreate(file, compression=compression) as directory:
            yield TreeWriter(directory, name, title, counters)
        sync(path)
