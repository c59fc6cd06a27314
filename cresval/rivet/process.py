"""Processes that run Rivet: one for each thread that needs one, which waits for its next batch."""

import atexit
import contextlib
import os
import pickle
import re
import signal
import subprocess
import tempfile
import threading
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from cresval.errors import CresvalError
from cresval.rivet.installation import WORKER
from cresval.system.leftovers import if_ended

_PROTOCOL = 4
_IDLE_SECONDS = 20
_LOG_BYTES = 2**16
_LINES_QUOTED = 6
_LOGGER = re.compile(r"^Rivet[\w.:=+-]*: +(WARN|ERROR) +")
_COLOUR = re.compile(r"\x1b\[[\d;]*m")
_CAUGHT = re.compile(r"^Error in [\w ]+: (.*)", re.MULTILINE | re.DOTALL)


@dataclass(frozen=True)
class Setup:
    """All that a process needs to book the same objects, here or on another machine."""

    python: Path
    analyses: tuple[str, ...]  # with their options
    libraries: tuple[Path, ...]
    library_states: tuple[tuple[int, int], ...]  # so that a recompiled analysis is loaded anew
    environment: tuple[tuple[str, str], ...]  # Rivet's own variables
    check_beams: bool
    first_event: bytes  # HepMC text that gives the beams


class RivetError(CresvalError):
    """What Rivet said when it failed. `record` counts within the batch, if it was at one."""

    def __init__(self, words: str, record: int = -1, *, crashed: bool = False) -> None:
        super().__init__(words)
        self.record, self.crashed = record, crashed


class Process:
    def __init__(self, setup: Setup) -> None:
        self.setup = setup
        with contextlib.ExitStack() as stack:
            # Files without names leave nothing behind, however the run ends.
            self._events, output, self._log = (
                stack.enter_context(tempfile.TemporaryFile(buffering=0)) for _ in range(3)
            )
            shared = [self._events.fileno(), output.fileno()]
            try:
                self._child = subprocess.Popen(
                    [setup.python, WORKER, "serve", *(f"/dev/fd/{number}" for number in shared)],
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                    stderr=self._log,
                    pass_fds=shared,
                    env=os.environ | dict(setup.environment),
                )
            except OSError as error:
                raise CresvalError(f"cannot start {setup.python}: {error.strerror}") from None
            stack.enter_context(self._child)
            stack.callback(self._child.kill)
            stack.enter_context(if_ended(self._child.kill))
            libraries = list(map(str, setup.libraries))
            self._send(
                {
                    "analyses": setup.analyses,
                    "libraries": libraries,
                    "check_beams": setup.check_beams,
                }
            )
            self._resources = stack.pop_all()
        self.has_started = False

    @property
    def is_alive(self) -> bool:
        return self._child.poll() is None

    def close(self) -> None:
        with contextlib.suppress(BrokenPipeError):
            self._resources.close()

    def start(self) -> list[str]:
        """Have the analyses book their objects. Returns Rivet's warnings."""
        self.ask("start", self.setup.first_event)
        self.has_started = True
        warnings = [_LOGGER.sub("", line) for line in self.log() if _LOGGER.match(line)]
        # That is about the weight that we give every record, and not about the user's.
        return [warning for warning in warnings if "NOT using named weights" not in warning]

    def ask(self, method: str, events: bytes | memoryview | None = None, **arguments: Any) -> Any:
        """Call a method of the worker's `Server`."""
        if self.has_started:
            self._log.seek(0)  # which also moves the place where Rivet writes
            self._log.truncate()
        if events is not None:
            self._events.seek(0)
            self._events.truncate()
            with open(self._events.fileno(), "wb", closefd=False) as file:
                file.write(events)
            self._events.seek(0)
        self._send((method, arguments))
        assert self._child.stdout
        try:
            reply = pickle.load(self._child.stdout)
        except (EOFError, pickle.UnpicklingError):
            reply = {"status": self._child.wait()}
        if "answer" in reply:
            return reply["answer"]
        raise self._failure(reply)

    def log(self) -> list[str]:
        """The end of what Rivet has printed since the last request began."""
        size = os.fstat(self._log.fileno()).st_size
        text = os.pread(self._log.fileno(), _LOG_BYTES, max(size - _LOG_BYTES, 0))
        lines = _COLOUR.sub("", text.decode(errors="replace")).splitlines()
        # FastJet's banner is all comments.
        return [line.strip() for line in lines if line.strip() and not line.startswith("#")]

    def _send(self, request: Any) -> None:
        assert self._child.stdin
        with contextlib.suppress(BrokenPipeError):  # the missing reply will tell
            pickle.dump(request, self._child.stdin, _PROTOCOL)
            self._child.stdin.flush()

    def _failure(self, reply: dict[str, Any]) -> RivetError:
        record, status = reply.get("record", -1), reply.get("status", 0)
        if "error" in reply:
            return RivetError(f"Rivet says: {reply['error']}", record)
        # Rivet itself catches what an analysis throws, prints it and exits.
        if status > 0 and (caught := _CAUGHT.search("\n".join(self.log()))):
            return RivetError(f"Rivet says: {caught[1]}", record)
        ending = f"ended with status {status}"
        if status < 0:
            ending = f"crashed ({signal.strsignal(-status)})"
        last_words = "\n".join(self.log()[-_LINES_QUOTED:])
        said = f". Its last words:\n{last_words}" if last_words else ""
        return RivetError(f"Rivet {ending}{said}", record, crashed=True)


_lock = threading.Lock()
_idle: dict[Process, threading.Timer] = {}


@contextlib.contextmanager
def borrowed(setup: Setup) -> Iterator[Process]:
    """A process that has booked its objects, for this thread alone."""
    process = _take_idle(setup) or Process(setup)
    with in_use(process):
        if not process.has_started:
            process.start()
        yield process


@contextlib.contextmanager
def in_use(process: Process) -> Iterator[None]:
    """After the block the process waits for more work. After an error it is ended."""
    try:
        yield
    except BaseException:
        process.close()
        raise
    timer = threading.Timer(_IDLE_SECONDS, _close_if_idle, [process])
    timer.daemon = True
    with _lock:
        _idle[process] = timer
        timer.start()


def _take_idle(setup: Setup) -> Process | None:
    with _lock:
        process = next((one for one in _idle if one.setup == setup and one.is_alive), None)
        if process:
            _idle.pop(process).cancel()
        return process


def _close_if_idle(process: Process) -> None:
    with _lock:
        if timer := _idle.pop(process, None):
            timer.cancel()
            process.close()


@atexit.register
def close_idle() -> None:
    for process in list(_idle):
        _close_if_idle(process)
