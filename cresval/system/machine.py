"""What the machine, the container and the batch slot allow this process."""

import contextlib
import math
import os
import re
import resource
from collections.abc import Iterator
from pathlib import Path


def available_threads() -> int:
    """The cores that this process may use."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    limits = [cores or 1, _slurm_cpus(), _condor("Cpus")]
    if "_CONDOR_SLOT" in os.environ:  # which also sets this, for programs like ours
        limits.append(_variable("OMP_NUM_THREADS"))
    for folder in _control_groups("cpu"):
        names = ("cpu.max", "cpu.cfs_quota_us", "cpu.cfs_period_us")
        words = " ".join(_read(folder / name) for name in names).split()
        if len(words) == 2 and all(map(str.isdigit, words)) and int(words[1]):
            limits.append(math.ceil(int(words[0]) / int(words[1])))
    return min(limit for limit in limits if limit > 0)


def allowed_memory() -> int:
    """The smallest of the machine's memory and the limits of the process and its batch slot."""
    limits = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")]
    limits += [resource.getrlimit(kind)[0] for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA)]
    names = ("memory.max", "memory.limit_in_bytes")
    written = [_read(folder / name) for folder in _control_groups("memory") for name in names]
    limits += [int(text) for text in written if text.strip().isdigit()]
    mebibytes = [
        _variable("SLURM_MEM_PER_CPU") * (_slurm_cpus() or 1),
        _variable("SLURM_MEM_PER_NODE") // _slurm_tasks(),
        _condor("Memory"),
    ]
    return min(limit for limit in [*limits, *(2**20 * size for size in mebibytes)] if limit > 0)


def _slurm_cpus() -> int:
    """Those of this task, or 0."""
    shared = _variable("SLURM_CPUS_ON_NODE")
    return _variable("SLURM_CPUS_PER_TASK") or math.ceil(shared / _slurm_tasks())


def _slurm_tasks() -> int:
    """The most that `srun` has started on one node, from a list like `4(x2),3`."""
    counts = re.findall(r"(?:^|,)(\d+)", os.getenv("SLURM_STEP_TASKS_PER_NODE", ""))
    return max([1, *map(int, counts)])


def _variable(name: str) -> int:
    value = os.environ.get(name, "")
    return int(value) if value.isdecimal() else 0


def _condor(key: str) -> int:
    found = re.search(
        rf"^{key}\s*=\s*(\d+)", _read(Path(os.getenv("_CONDOR_MACHINE_AD", ""))), re.M | re.I
    )
    return int(found[1]) if found else 0


def _control_groups(controller: str) -> Iterator[Path]:
    """The folders of this process's group and of those around it, in either version."""
    for line in _read(Path("/proc/self/cgroup")).splitlines():
        _, controllers, group = line.split(":", 2)
        if not controllers or controller in controllers.split(","):
            inner = Path(group.lstrip("/"))
            yield from (Path("/sys/fs/cgroup", controllers, up) for up in (inner, *inner.parents))


def _read(path: Path) -> str:
    with contextlib.suppress(OSError):
        return path.read_text(errors="replace")
    return ""
