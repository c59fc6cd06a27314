"""Ending within seconds of Ctrl-C or SIGTERM, whatever the process is busy with."""

import os
import signal
import sys
import threading
import time

INTERRUPTED = 130
_SECONDS_TO_CLEAN_UP = 3
interrupted = threading.Event()


def watch() -> None:
    """Python raises KeyboardInterrupt only between steps, and a compiled step can be long."""
    listening, ringing = os.pipe()
    os.set_blocking(ringing, False)
    signal.set_wakeup_fd(ringing)
    # Batch systems end jobs with SIGTERM; clean up as for Ctrl-C.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    # An interrupt that lands in a library's callback would be printed and then forgotten.
    usual = sys.unraisablehook
    sys.unraisablehook = lambda what: None if interrupted.is_set() else usual(what)
    threading.Thread(target=_end_at_last, args=[listening], daemon=True).start()


def _end_at_last(listening: int) -> None:
    while os.read(listening, 1)[0] not in (signal.SIGINT, signal.SIGTERM):
        pass
    interrupted.set()
    time.sleep(_SECONDS_TO_CLEAN_UP)
    from cresval.system.leftovers import clean_up

    clean_up()
    os.write(2, b"cresval: error: interrupted\n")
    os._exit(INTERRUPTED)
