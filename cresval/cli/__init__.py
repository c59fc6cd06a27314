"""The command line. Nothing heavy is imported until a command runs."""

import atexit
import gc
import os
import signal
import sys
from collections.abc import Sequence

from cresval.cli import interrupts
from cresval.system.memory import reuse_freed_memory

DONE, MISSED, BAD_INPUT = 0, 1, 2


def main(arguments: Sequence[str] | None = None) -> int:
    try:
        if arguments is None:
            _set_up_the_process()
        return _run(sys.argv[1:] if arguments is None else arguments)
    except (KeyboardInterrupt, Exception) as error:
        # Libraries turn an interrupt during their import into errors of their own.
        if isinstance(error, KeyboardInterrupt) or interrupts.interrupted.is_set():
            _fail("interrupted")
            return interrupts.INTERRUPTED
        import traceback

        # Left to Python, this would exit with 1 and pass for a missed tolerance.
        traceback.print_exc()
        return _fail("this is a fault in cresval or in its installation; nothing was judged")


def _run(arguments: Sequence[str]) -> int:
    from cresval.cli.parser import parse
    from cresval.errors import CresvalError

    try:
        options = parse(arguments)
        from cresval.cli import campaign, commands, helpers, messages

        quiet = options.quiet or vars(options).get("loglevel") in ("off", "error", "warn")
        with messages.to_standard_error(quiet):
            passed = (vars(commands) | vars(campaign) | vars(helpers))[f"run_{options.command}"](
                options
            )
        sys.stdout.flush()
    except CresvalError as error:
        if interrupts.interrupted.is_set():  # which also ended a program that we run
            raise KeyboardInterrupt from None
        return _fail(str(error))
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 128 + signal.SIGPIPE
    except OSError as error:
        return _fail(f"{error.filename}: {error.strerror}" if error.filename else str(error))
    except MemoryError:
        return _fail("out of memory; a smaller --memory splits the sample")
    return MISSED if passed is False else DONE


def _set_up_the_process() -> None:
    interrupts.watch()
    # We do no linear algebra, and idle BLAS threads take time and address space.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Imports make a great many objects and little garbage; searching them at start and at exit
    # would take half a second.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    sys.stdout.reconfigure(errors="replace")  # type: ignore[union-attr]
    reuse_freed_memory()


def _fail(message: str) -> int:
    shown = "".join(c if c.isprintable() or c == "\n" else "?" for c in message)
    print(f"cresval: error: {shown}", file=sys.stderr)
    return BAD_INPUT
