"""Timing whole processes."""

import contextlib
import json
import os
import re
import resource
import shutil
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path

from cresval.numerics.jit import COMPILING

CRESVAL = [sys.executable, "-m", "cresval"]
# The lines of cres's log at which its phases begin and end.
_CRES_MARKS = ("Reading events", "Initial sum of weights", "Final sum of weights", "] done")


def cpu_of_children() -> float:
    """In seconds, of all processes that have been started from here and have ended."""
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


@dataclass
class Run:
    seconds: float
    memory: int  # the peak, in bytes
    output: str
    log: str
    scratch: int  # the peak, in bytes
    phases: dict[str, float] = field(default_factory=dict)
    records: int = 0
    negative_fraction: float | None = None

    def __str__(self) -> str:
        parts = [f"{self.seconds:7.2f} s", f"{self.memory / 1e6:6.0f} MB"]
        if self.negative_fraction is not None:
            parts.append(f"r₋ {self.negative_fraction:.4f}")
        return "  ".join(
            [*parts, *(f"{name} {spent:.1f} s" for name, spent in self.phases.items())]
        )


Job = Callable[[], Run]


def in_turn(jobs: Mapping[str, Job], rounds: int) -> list[Run]:
    """Print and return each job's fastest run: a shared machine only ever adds time."""
    by_round = [[_without_compiling(job) for job in jobs.values()] for _ in range(rounds)]
    fastest = []
    for label, runs in zip(jobs, zip(*by_round, strict=True), strict=True):
        ordered = sorted(runs, key=lambda run: run.seconds)
        fastest.append(ordered[0])
        spread = f"  (slowest {ordered[-1].seconds:.1f} s)" if rounds > 1 else ""
        print(f"  {label:22}{fastest[-1]}{spread}")
    return fastest


def _without_compiling(job: Job) -> Run:
    """No warm-up knows every kernel that a job needs, and one that compiles would skew a ratio."""
    run = job()
    return job() if COMPILING in run.log else run


def measure(command: Sequence[object], watched: Path | None = None) -> Run:
    """`watched` is a folder whose scratch data is measured every two seconds."""
    done, sizes = threading.Event(), [0]

    def watch(folder: Path) -> None:
        while not done.wait(2):
            with contextlib.suppress(OSError):
                sizes.append(
                    sum(path.stat().st_size for path in folder.glob(".cresval-scratch-*/**/[!.]*"))
                )

    if watched:
        threading.Thread(target=watch, args=[watched], daemon=True).start()
    with tempfile.TemporaryFile("w+") as output, tempfile.TemporaryFile("w+") as log:
        started = time.perf_counter()
        # Started through GNU time, whose child's peak does not begin at our own.
        timed = ["time", "-f", "\n%M", *map(str, command)]
        status = subprocess.run(timed, stdout=output, stderr=log, check=False).returncode
        seconds = time.perf_counter() - started
        done.set()
        output.seek(0)
        log.seek(0)
        said = log.read()
        if status > 1 or (status and CRESVAL[-1] not in command):  # ours gives 1 for a verdict
            sys.exit(f"{command[0]} failed:\n{said[-2000:]}")
        return Run(seconds, 1024 * int(said.split()[-1]), output.read(), said, max(sizes))


def cresval_resample(files: Sequence[Path], options: Sequence[object], out: Path) -> Run:
    run = measure([*CRESVAL, "resample", *files, *options, "-o", out, "--json"], out)
    shutil.rmtree(out)
    summary = json.loads(run.output)
    run.phases, run.records = summary["seconds"], summary["original"]["records"]
    run.negative_fraction = summary["resampled"]["negative_fraction"]
    return run


def cresval_shrink(files: Sequence[Path], out: Path) -> Run:
    run = measure([*CRESVAL, "shrink", *files, "-o", out], out)
    if not (out / "events").exists():
        print("  shrink wrote no events, so its time leaves out the writing")
    shutil.rmtree(out, ignore_errors=True)
    return run


def cres(files: Sequence[Path], options: Sequence[object], out: Path) -> Run:
    run = measure(["cres", *options, "-o", out, *files])
    shutil.rmtree(out)
    stamps = [re.search(rf"\[(\S+) [^\n]*{re.escape(mark)}", run.log) for mark in _CRES_MARKS]
    times = [datetime.fromisoformat(stamp[1]).timestamp() for stamp in stamps if stamp]
    if len(times) == len(_CRES_MARKS):
        names = ("reading", "resampling", "writing")
        run.phases = {name: times[i + 1] - times[i] for i, name in enumerate(names)}
    if found := re.search(r"Final negative weight fraction: (\S+)", run.log):
        run.negative_fraction = abs(float(found[1]))
    return run


def hardware() -> str:
    info = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    return f"{os.cpu_count()} cores, {model[1] if model else 'unknown processor'}"
