"""What a run may use of the machine or the cluster."""

import os
import re
from dataclasses import dataclass
from typing import Any

from cresval.errors import CresvalError
from cresval.system.machine import allowed_memory

_SIZE = re.compile(
    r"\s*(?P<number>\d+\.?\d*(?:e\d\d?)?)\s*(?:(?P<prefix>[kmgt])(?P<binary>i?))?b?\s*",
    re.IGNORECASE,
)
_POWERS = {"k": 1, "m": 2, "g": 3, "t": 4}
_SMALLEST_BUDGET = 100_000


@dataclass(frozen=True, kw_only=True)
class Resources:
    """What a run may use of the machine or the cluster. Only `memory` can change a result.

    Give at most one of `workers`, `scheduler` and `client`. Each needs the `dask` extra.

    Parameters
    ----------
    threads
        By default, as many as there are cores. Local workers share them.
    memory
        For event data in one process: bytes, or a size such as `"2GB"`. By default a quarter of
        what the machine or the batch slot allows. Cells split a larger sample into regions.
    scratch
        Where to put temporary files, by default the output folder. All workers must see it.
    workers
        Start a local Dask cluster with this many processes.
    scheduler
        Join the Dask scheduler at this address.
    client
        Use this `distributed.Client`.

    Examples
    --------
    >>> from cresval import Resources
    >>> resources = Resources(threads=4, memory="1.5GB")
    >>> resources.budget, resources.uses_dask
    (1500000000, False)
    """

    threads: int | None = None
    memory: int | str | None = None
    scratch: str | os.PathLike[str] | None = None
    workers: int = 0
    scheduler: str | None = None
    client: Any = None

    def __post_init__(self) -> None:
        if self.workers < 0 or (self.threads or 0) < 0:
            raise CresvalError("the numbers of threads and workers cannot be negative")
        if sum(map(bool, (self.workers, self.scheduler, self.client))) > 1:
            raise CresvalError("give only one of workers, a scheduler and a client")
        if self.budget < _SMALLEST_BUDGET:
            raise CresvalError(f"a memory budget of {self.budget} bytes is too small; try 2GB")

    @property
    def uses_dask(self) -> bool:
        """Whether the work runs on Dask workers, and not on threads of this process."""
        return bool(self.workers or self.scheduler or self.client)

    @property
    def budget(self) -> int:
        """`memory` in bytes, or its default."""
        if self.memory is None:
            # Not the free memory: the same command must give the same result tomorrow.
            return max(allowed_memory() // 4 // 10**8, 1) * 10**8
        return parse_size(self.memory) if isinstance(self.memory, str) else int(self.memory)


def parse_size(text: str) -> int:
    found = _SIZE.fullmatch(text)
    if not found:
        raise CresvalError(f"'{text}' is not a size; write it like 500MB, 2GB or 1.5GiB")
    power = _POWERS[found["prefix"].lower()] if found["prefix"] else 0
    base = 1024 if found["binary"] else 1000
    return int(float(found["number"]) * base**power)
