"""Notes, warnings and progress on standard error."""

import contextlib
import datetime
import logging
import sys
import threading
import time
from collections.abc import Iterator
from typing import Any

from cresval.report.table import one_line
from cresval.system import progress

_SECONDS_BETWEEN_LINES = 15


class _Handler(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        kind = "warning" if record.levelno >= logging.WARNING else "note"
        print(f"cresval: {kind}: {one_line(record.getMessage())}", file=sys.stderr)


class _Lines:
    """Progress for a log file: a line now and then."""

    def __init__(self) -> None:
        self._last = time.monotonic()

    @contextlib.contextmanager
    def task(self, description: str, total: int) -> Iterator[progress.Advance]:
        # The pace is timed from the end of the first step, which may have had to compile.
        done, first_amount, first_ended = 0, 0, 0.0

        def advance(amount: int) -> None:
            nonlocal done, first_amount, first_ended
            now = time.monotonic()
            if not done:
                first_amount, first_ended = amount, now
            done += amount
            if total and now - self._last > _SECONDS_BETWEEN_LINES:
                self._last = now
                said = f"cresval: {one_line(description)}: {done / total:.0%}"
                if first_amount < done < total:
                    left = round((now - first_ended) * (total - done) / (done - first_amount))
                    said += f", about {datetime.timedelta(seconds=left)} left"
                print(said, file=sys.stderr)

        yield advance


class _Bars:
    """Progress for a terminal. The bars are gone whenever nothing is running."""

    def __init__(self) -> None:
        from rich import console, progress

        text = progress.TextColumn("{task.description}", markup=False)
        columns = (
            progress.BarColumn(),
            progress.TaskProgressColumn(),
            progress.TimeElapsedColumn(),
            progress.TimeRemainingColumn(),
            progress.TextColumn("left"),
        )
        self._bars: Any = progress.Progress(
            text,
            *columns,
            console=console.Console(stderr=True),
            transient=True,
            redirect_stdout=False,
        )
        self._lock = threading.Lock()

    @contextlib.contextmanager
    def task(self, description: str, total: int) -> Iterator[progress.Advance]:
        with self._lock:
            self._bars.start()
            bar = self._bars.add_task(one_line(description)[:40], total=total)
        try:
            yield lambda amount: self._bars.advance(bar, amount)
        finally:
            with self._lock:
                self._bars.remove_task(bar)
                if not self._bars.tasks:
                    self._bars.stop()


@contextlib.contextmanager
def to_standard_error(quiet: bool) -> Iterator[None]:
    log, handler = logging.getLogger("cresval"), _Handler()
    log.addHandler(handler)
    log.setLevel(logging.WARNING if quiet else logging.INFO)
    with contextlib.ExitStack() as stack:
        stack.callback(log.removeHandler, handler)
        if not quiet:
            reporter = _Bars() if sys.stderr.isatty() else _Lines()
            stack.enter_context(progress.reported_by(reporter.task))
        yield
