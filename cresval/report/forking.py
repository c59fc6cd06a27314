"""Drawing on several cores. Matplotlib holds the GIL, so this takes processes."""

import contextlib
import os
import pickle
import signal
import sys
import warnings
from collections.abc import Callable, Iterator, Sequence
from typing import BinaryIO, NoReturn, TypeVar

from cresval.system.leftovers import if_ended

R = TypeVar("R")


def results_of(jobs: Sequence[Callable[[], R]], processes: int) -> Iterator[R]:
    """In order. Forked copies of this process take turns with it, since they start at no cost.

    What a copy fails to do is done here, where its error can be seen.
    """
    # Elsewhere the system's own libraries do not survive a fork.
    count = max(min(processes, len(jobs) // 2), 1) if sys.platform == "linux" else 1
    with contextlib.ExitStack() as stack:
        pipes: list[BinaryIO] = []
        for turn in range(1, count):
            pipes.append(stack.enter_context(_copy_doing(jobs[turn::count], pipes)))
        for number, job in enumerate(jobs):
            turn = number % count
            try:
                results = [pickle.load(pipes[turn - 1])] if turn else []
            except (EOFError, pickle.UnpicklingError):
                results = []
            yield results.pop() if results else job()


@contextlib.contextmanager
def _copy_doing(jobs: Sequence[Callable[[], R]], others: Sequence[BinaryIO]) -> Iterator[BinaryIO]:
    reading, writing = os.pipe()
    with os.fdopen(reading, "rb") as pipe:
        with os.fdopen(writing, "wb") as out, warnings.catch_warnings():
            # Python warns of other threads' locks, which drawing does not take.
            warnings.filterwarnings("ignore", ".*fork", DeprecationWarning)
            try:
                child = os.fork()
            except OSError:
                child = None
            if child == 0:
                _work(jobs, out, [pipe, *others])
        if child is None:
            yield pipe
            return
        try:
            with if_ended(lambda: os.kill(child, signal.SIGKILL)):
                yield pipe
        finally:
            os.kill(child, signal.SIGKILL)
            os.waitpid(child, 0)


def _work(jobs: Sequence[Callable[[], R]], out: BinaryIO, unused: Sequence[BinaryIO]) -> NoReturn:
    try:
        # With no reader left but the parent, its end is also the end of this copy.
        for pipe in unused:
            pipe.close()
        for job in jobs:
            pickle.dump(job(), out)
            out.flush()
    finally:
        os._exit(0)
