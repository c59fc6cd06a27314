"""The error that users see, and help with wording it."""

import difflib
from collections.abc import Iterable
from pathlib import Path


class CresvalError(Exception):
    """Bad usage or input. The message names the file, the place and the cause.

    The command line prints the message without a traceback, and exits with status 2.
    In Python, `str(error)` gives it.

    Examples
    --------
    >>> import cresval
    >>> try:
    ...     cresval.Resources(memory="plenty")
    ... except cresval.CresvalError as error:
    ...     print(error)
    'plenty' is not a size; write it like 500MB, 2GB or 1.5GiB
    """


class ResourceError(CresvalError):
    """The input is fine but the machine gave out, so the same run can succeed later."""


class RecordError(CresvalError):
    """A fault at a record of a batch. The reader knows the file, and what came before."""

    def __init__(self, cause: str, record: int) -> None:
        super().__init__(cause)
        self.record = record

    def in_file(self, path: Path, earlier_records: int) -> CresvalError:
        """The same for the user, if so many records came before the batch."""
        return CresvalError(f"{path}, record {earlier_records + self.record + 1}: {self}")


def suggest(wrong: object, known: Iterable[str]) -> str:
    """A sentence offering the nearest of `known`, or all of them if none is near."""
    by_folded = {name.casefold(): name for name in known}
    nearest = difflib.get_close_matches(str(wrong).casefold()[:200], by_folded, n=1)
    if nearest:
        return f"Did you mean '{by_folded[nearest[0]]}'?"
    names = list(by_folded.values())
    more = ", ..." if len(names) > 20 else ""
    return f"Choose from: {', '.join(names[:20])}{more}." if names else "There are none."
