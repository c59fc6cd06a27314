"""On a first run, other processes compile what later steps need while the files are read.

They only fill numba's cache, so nothing depends on whether they succeed.
"""

import contextlib
import gc
import importlib
import subprocess
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from cresval.analysis.events import Events
from cresval.formats.batch import Particles
from cresval.numerics.jit import is_compiled
from cresval.objects.points import Points
from cresval.pipeline.execution.session import Session
from cresval.resampling.cells.resampler import CellResampler
from cresval.resampling.plugin import Records, Resampler
from cresval.system.leftovers import if_ended

_START = "import sys; sys.path[0] = sys.argv[1]; from {} import main; main(*sys.argv[2:])"


@contextlib.contextmanager
def compiling_ahead(
    session: Session, resamplers: Sequence[Resampler], *, draws: bool
) -> Iterator[None]:
    """A block that succeeds ends when they are done."""
    kinds = {
        resampler.warmup_job for resampler in resamplers if isinstance(resampler, CellResampler)
    }
    jobs: list[list[str]] = []
    if kinds and not session.cluster and not is_compiled("cresval.resampling.cells.forming"):
        # In the order of need. Each process first spends seconds on imports, so few are started.
        due = ["objects", *sorted(kinds)]
        spare = min(session.threads - 1, len(due))
        jobs = [due[first::spare] for first in range(spare)]
    command = [sys.executable, "-c", _START.format(__name__), str(Path(__file__).parents[3])]
    compilers: list[subprocess.Popen[bytes]] = []

    def stop() -> None:
        for compiler in compilers:
            compiler.kill()
            compiler.wait()

    with if_ended(stop):
        try:
            with contextlib.suppress(OSError):
                for job in jobs:
                    quiet = subprocess.DEVNULL
                    compilers.append(
                        subprocess.Popen([*command, *job], stdin=quiet, stdout=quiet, stderr=quiet)
                    )
            yield
            if compilers and draws:
                # Rather than wait idly; this also has matplotlib list its fonts.
                importlib.import_module("cresval.report.figures")
            for compiler in compilers:
                compiler.wait()
        finally:
            stop()


def main(*jobs: str) -> None:
    gc.set_threshold(100_000)
    count, random = 1000, np.random.default_rng(0)
    for job in jobs:
        metric = {"distance": "relative", "symmetric": "symmetric" in job}
        keys = {"preset": "safe-relative", "metric": metric, "own_event_first": "own_event" in job}
        resampler = CellResampler.model_validate(keys)
        if job == "objects":
            momenta = random.normal(0, 50, (4 * count, 4))
            momenta[:, 3] = np.linalg.norm(momenta[:, :3], axis=1)
            pids, history = np.tile([-11, 12, 21, 21], count), np.zeros(4 * count, np.uint8)
            resampler.describe(Events(Particles(4 * np.arange(count + 1), pids, momenta, history)))
        else:
            coordinates, starts = random.random((count, 3)), np.arange(count) % 2 == 0
            points = Points.of_objects(np.arange(count + 1), np.full(count, 21), coordinates)
            weights = random.normal(0.5, 1, count)
            resampler.resample(
                Records(weights, points, list[Particles]().__iter__, 2, event_starts=starts)
            )
