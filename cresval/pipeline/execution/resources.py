"""What a run may use of the machine or the cluster."""

import contextlib
import ctypes
import os
import re
import resource
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from cresval.errors import CresvalError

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


def allowed_memory() -> int:
    """The smallest of the machine's memory and the limits of the process and its batch slot."""
    limits = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")]
    limits += [resource.getrlimit(kind)[0] for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA)]
    written = [_read(path) for path in _control_group_files()]
    limits += [int(text) for text in written if text.strip().isdigit()]

    def number(variable: str, default: int = 0) -> int:
        value = os.environ.get(variable, "")
        return int(value) if value.isdigit() else default

    slurm = number("SLURM_MEM_PER_CPU") * number("SLURM_CPUS_ON_NODE", 1)
    condor = re.search(r"^Memory = (\d+)", _read(Path(os.getenv("_CONDOR_MACHINE_AD", ""))), re.M)
    mebibytes = [slurm, number("SLURM_MEM_PER_NODE"), int(condor[1]) if condor else 0]
    return min(limit for limit in [*limits, *(2**20 * size for size in mebibytes)] if limit > 0)


def release_free_memory() -> None:
    """glibc keeps what threads have freed, which would count towards the next step's peak."""
    with contextlib.suppress(AttributeError, OSError):
        ctypes.CDLL(None).malloc_trim(0)


def _control_group_files() -> list[Path]:
    files = []
    for line in _read(Path("/proc/self/cgroup")).splitlines():
        _, controllers, group = line.split(":", 2)
        if controllers in ("", "memory"):
            name = "memory.limit_in_bytes" if controllers else "memory.max"
            own = Path(group.lstrip("/"))
            files += [Path("/sys/fs/cgroup", controllers, up, name) for up in (own, *own.parents)]
    return files


def _read(path: Path) -> str:
    with contextlib.suppress(OSError):
        return path.read_text(errors="replace")
    return ""
