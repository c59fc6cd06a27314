"""What a run may use of the machine or the cluster."""

import os
import re
from dataclasses import dataclass
from typing import Any

from cresval.errors import CresvalError
from cresval.machine import allowed_memory

_SIZE = re.compile(r"\s*(\d+\.?\d*(?:e\d\d?)?)\s*(?:([kmgt])(i?))?b?\s*", re.IGNORECASE)
_SMALLEST_BUDGET = 100_000


@dataclass(frozen=True, kw_only=True)
class Resources:
    """Of these only `memory` can change a result."""

    threads: int | None = None  # by default all cores; local workers share them
    memory: int | str | None = None  # for event data in one process: bytes, or "2GB"
    scratch: str | os.PathLike[str] | None = None  # by default in the output folder
    workers: int = 0  # start a local Dask cluster with this many processes
    scheduler: str | None = None  # or join the Dask scheduler at this address
    client: Any = None  # or use this `distributed.Client`

    def __post_init__(self) -> None:
        if self.workers < 0 or (self.threads or 0) < 0:
            raise CresvalError("the numbers of threads and workers cannot be negative")
        if sum(map(bool, (self.workers, self.scheduler, self.client))) > 1:
            raise CresvalError("give only one of workers, a scheduler and a client")
        if self.budget < _SMALLEST_BUDGET:
            raise CresvalError(f"a memory budget of {self.budget} bytes is too small; try 2GB")

    @property
    def uses_dask(self) -> bool:
        return bool(self.workers or self.scheduler or self.client)

    @property
    def budget(self) -> int:
        if self.memory is None:
            # Not the free memory: the same command must give the same result tomorrow.
            return max(allowed_memory() // 4 // 10**8, 1) * 10**8
        return parse_size(self.memory) if isinstance(self.memory, str) else int(self.memory)


def parse_size(text: str) -> int:
    found = _SIZE.fullmatch(text)
    if not found:
        raise CresvalError(f"'{text}' is not a size; write it like 500MB, 2GB or 1.5GiB")
    power = " kmgt".index((found[2] or " ").lower())
    return int(float(found[1]) * (1024 if found[3] else 1000) ** power)
