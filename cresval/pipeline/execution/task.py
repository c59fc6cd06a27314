"""The unit of work that a thread or a Dask worker takes."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

from cresval.scratch.objects import ObjectFile
from cresval.system.atomic import writing

R = TypeVar("R")


@dataclass(frozen=True)
class Task(Generic[R]):
    """A call whose outputs are files and a result of plain data. Running it twice does no harm."""

    function: Callable[[Any, int], R]
    item: Any
    marker: ObjectFile[R]  # holds the result once the task is done

    def run(self, threads: int) -> R:
        with writing("scratch data in", self.marker.path.parents[1]):
            result = self.function(self.item, threads)
        self.marker.save(result)
        return result
