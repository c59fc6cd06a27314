"""The unit of work that a thread or a Dask worker takes."""

import base64
import json
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from cresval.arrays import Array
from cresval.atomic import atomic_file, writing

_ARRAY = "\0array"


@dataclass(frozen=True)
class Task:
    """A call whose outputs are files, and JSON with arrays. Running it twice does no harm."""

    function: Callable[[Any, int], Any]
    item: Any
    marker: Path

    def run(self, threads: int) -> Any:
        with writing("scratch data in", self.marker.parents[1]):
            text = json.dumps(self.function(self.item, threads), default=_pack)
        with atomic_file(self.marker, "the scratch file") as file:
            file.write(text.encode())
        return json.loads(text, object_hook=_unpack)

    def earlier_result(self) -> Any:
        return json.loads(self.marker.read_bytes(), object_hook=_unpack)


def _pack(array: Array) -> dict[str, Any]:
    return {_ARRAY: [array.dtype.str, array.shape, base64.b64encode(array.tobytes()).decode()]}


def _unpack(block: dict[str, Any]) -> Any:
    if _ARRAY not in block:
        return block
    dtype, shape, text = block[_ARRAY]
    return np.frombuffer(base64.b64decode(text), dtype).reshape(shape)
