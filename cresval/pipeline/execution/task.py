"""The unit of work that a thread or a Dask worker takes."""

import json
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from cresval.atomic import atomic_file, writing


@dataclass(frozen=True)
class Task:
    """A call whose outputs are files and a little JSON. Running it twice does no harm."""

    function: Callable[[Any, int], Any]
    item: Any
    marker: Path

    def run(self, threads: int) -> Any:
        with writing("scratch data in", self.marker.parents[1]):
            text = json.dumps(self.function(self.item, threads))
        with atomic_file(self.marker, "the scratch file") as file:
            file.write(text.encode())
        return json.loads(text)
