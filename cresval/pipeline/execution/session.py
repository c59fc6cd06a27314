"""Running steps, here or on Dask workers, and remembering which are done."""

import contextlib
import heapq
import logging
import os
import time
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

from cresval.formats.streams import is_stream
from cresval.pipeline.execution.resources import Resources
from cresval.pipeline.execution.scratch import alone_in, refuse_standard_output, scratch_folder
from cresval.pipeline.execution.task import Task
from cresval.scratch.objects import UNREADABLE, ObjectFile
from cresval.system import progress
from cresval.system.machine import available_threads
from cresval.system.threads import ordered_map

if TYPE_CHECKING:
    from cresval.pipeline.execution.cluster import Cluster

T = TypeVar("T")
R = TypeVar("R")

_log = logging.getLogger("cresval")
# Runs of the other commands may share a folder, as long as their files have different names.
_WITH_A_REPORT = ("study", "scan", "shrink", "compare", "closure")


@dataclass
class Session:
    scratch: Path
    budget: int
    threads: int
    cluster: "Cluster | None"
    warnings: list[str] = field(default_factory=list)
    seconds: dict[str, float] = field(default_factory=lambda: defaultdict(float))

    def warn(self, message: str) -> None:
        if message not in self.warnings:
            self.warnings.append(message)
            _log.warning(message)

    def run(
        self,
        phase: str,
        step: str,
        function: Callable[[T, int], R],
        items: Sequence[T],
        at_once: int = 1,
    ) -> list[R]:
        """`function(item, threads)` for each item, unless an earlier try finished it.

        Without a cluster, up to `at_once` items share the threads.
        """
        started = time.perf_counter()
        tasks = [Task(function, item, self._marker(step, i)) for i, item in enumerate(items)]
        results: dict[ObjectFile[R], R] = {}
        for task in tasks:
            with contextlib.suppress(*UNREADABLE):
                results[task.marker] = task.marker.load()
        due = [task for task in tasks if task.marker not in results]
        at_once = max(min(at_once, self.threads, len(due)), 1)
        if self.cluster:
            finished = self.cluster.run(due)
        else:
            share = -(-self.threads // at_once)
            finished = ordered_map(lambda task: (task, task.run(share)), due, at_once)
        with progress.task(phase, len(due)) as advance, contextlib.closing(finished):
            for task, result in finished:
                results[task.marker] = result
                advance(1)
        self.seconds[phase] += time.perf_counter() - started
        return [results[task.marker] for task in tasks]

    def files_at_once(self, files: Sequence[Path]) -> int:
        """A file to each thread is fastest, if the files are enough to keep all busy to the end.

        Otherwise two threads share a file; more would wait for its decompression.
        """
        loads = [0] * self.threads
        for path in files:
            heapq.heapreplace(loads, loads[0] + path.stat().st_size)
        return self.threads if min(loads) >= 0.9 * max(loads) else self.threads // 2

    def forget(self, step: str, item: int) -> None:
        self._marker(step, item).path.unlink(missing_ok=True)

    def _marker(self, step: str, item: int) -> ObjectFile[Any]:
        return ObjectFile(self.scratch / "done" / step / f"{item}.result")


@contextlib.contextmanager
def open_session(
    resources: Resources, output: Path | None, purpose: Any, inputs: Sequence[Path], settings: Any
) -> Iterator[Session]:
    """`settings` must hold all that the results depend on, but for the inputs and the budget."""
    refuse_standard_output(output)
    report_folder = output if purpose in _WITH_A_REPORT else None
    paths = [path.resolve() for path in inputs]
    states = [(s.st_size, s.st_mtime_ns, s.st_ctime_ns) for s in map(Path.stat, inputs)]
    if any(map(is_stream, inputs)):  # which will not say the same twice
        states.append((os.getpid(), time.time_ns(), 0))
    chosen = None if resources.scratch is None else Path(resources.scratch)
    if resources.scheduler or resources.client:
        # A temporary folder would not be on the file system that the workers share.
        output = output or Path.cwd()
    contents = states, settings, resources.budget
    with contextlib.ExitStack() as stack:
        scratch = stack.enter_context(scratch_folder(chosen, output, (purpose, paths), contents))
        if report_folder:
            stack.enter_context(alone_in(report_folder))
        if (scratch / "done").exists():
            _log.info(f"resuming from the finished steps in {scratch.parent}")
        cluster = None
        if resources.uses_dask:
            from cresval.pipeline.execution.cluster import connect

            cluster = stack.enter_context(connect(resources, scratch.parent))
        yield Session(scratch, resources.budget, resources.threads or available_threads(), cluster)
