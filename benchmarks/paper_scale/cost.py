"""CPU time, which a busy machine changes far less than the time on the clock."""

import contextlib
import os
import subprocess
import sys
import time
from collections.abc import Sequence
from pathlib import Path

CRESVAL = [sys.executable, "-m", "cresval"]


def cpu_seconds() -> float:
    """Of this process and of all its children that have ended."""
    return sum(os.times()[:4])


def cost_of(command: Sequence[object], folder: Path, log: Path) -> dict[str, float]:
    """Run a command that writes to `folder`. The status 1, cresval's for a verdict, is no error."""
    with log.open("w") as output:
        process = subprocess.Popen([str(word) for word in command], stdout=output, stderr=output)
    disk = 0
    while not (ended := os.wait4(process.pid, os.WNOHANG))[0]:
        time.sleep(2)
        with contextlib.suppress(OSError):  # scratch files come and go
            disk = max(disk, sum(path.stat().st_size for path in folder.rglob("*")))
    _, status, usage = ended
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode not in ((0, 1) if list(command[:3]) == CRESVAL else (0,)):
        sys.exit(f"A run failed; see {log}")
    return {
        "cpu_seconds": round(usage.ru_utime + usage.ru_stime, 1),
        "memory_bytes": 1024 * usage.ru_maxrss,
        "disk_bytes": disk,
    }
