"""A run's scratch folder: tied to its inputs and settings, left behind only to resume from."""

import contextlib
import fcntl
import logging
import os
import shutil
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from cresval.errors import CresvalError, ResourceError
from cresval.scratch.digest import digest
from cresval.scratch.store import SCRATCH_FORMAT
from cresval.system.atomic import writing
from cresval.system.leftovers import if_ended, temporary

# Less than this is seconds of work, not worth leaving in the user's output folder.
_WORTH_RESUMING_BYTES = 2**26


def _package_source() -> list[bytes]:
    return [path.read_bytes() for path in sorted(Path(__file__).parents[2].rglob("*.py"))]


def refuse_standard_output(output: Path | None) -> None:
    if str(output) == "-":
        raise CresvalError(
            "the output cannot be `-`: this command writes files, and nothing to standard output"
        )


@contextlib.contextmanager
def alone_in(folder: Path) -> Iterator[None]:
    """For a run whose report speaks for the whole folder."""
    made = [path for path in (folder, *folder.parents) if not os.path.lexists(path)]
    with writing("the folder", folder):
        folder.mkdir(parents=True, exist_ok=True)
        handle = os.open(folder, os.O_RDONLY)
    try:
        _lock(handle, f"another run is writing to {folder}; give each a folder of its own")
        yield
    finally:
        os.close(handle)
        _remove_if_empty(made)


def _lock(handle: int, refusal: str) -> None:
    try:
        fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        raise CresvalError(refusal) from None
    except OSError:
        pass  # Some shared file systems have no locks.


def _remove_if_empty(folders: list[Path]) -> None:
    for path in folders:
        with contextlib.suppress(OSError):
            path.rmdir()


@contextlib.contextmanager
def scratch_folder(
    chosen: Path | None, output: Path | None, purpose: Any, contents: Any
) -> Iterator[Path]:
    """A folder for the run with this `purpose`, with what an earlier try at it left there.

    What was made from other `contents`, or by other code, is removed first.
    """
    root = chosen or output
    if root is None:
        with tempfile.TemporaryDirectory(prefix="cresval-") as name, temporary(Path(name)):
            yield Path(name)
        return
    home = root.absolute() / f".cresval-scratch-{digest(purpose, output and output.resolve())}"
    folder = home / f"format{SCRATCH_FORMAT}-{digest(contents, _package_source())}"
    made = [path for path in (home.parent, *home.parent.parents) if not path.exists()]
    with writing("the scratch folder", home):
        home.mkdir(parents=True, exist_ok=True)
        lock = (home / "lock").open("wb")
    with lock:
        _lock(lock.fileno(), f"the same run is already going on in {home}")
        for stale in home.glob("format*"):
            if stale != folder:
                shutil.rmtree(stale, ignore_errors=True)

        def close(*, resumable: bool) -> None:
            files = folder.rglob("[!.]*") if resumable else ()
            size = sum(path.stat().st_size for path in files if path.is_file())
            if size >= (1 if chosen else _WORTH_RESUMING_BYTES):
                note = f"finished steps are stored in {home}; the same command resumes from them"
                logging.getLogger("cresval").info(note)
                return
            shutil.rmtree(home, ignore_errors=True)
            _remove_if_empty(made)

        resumable = False
        try:
            with if_ended(lambda: close(resumable=True)):
                yield folder
        except (KeyboardInterrupt, ResourceError, MemoryError):
            resumable = True
            raise
        finally:
            close(resumable=resumable)
