"""The optional libraries, and their errors in our words."""

import contextlib
import importlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from cresval.errors import CresvalError

_EXTRAS = {"uproot": "root", "h5py": "hdf5", "pyarrow": "parquet"}


def library(module: str, path: Path) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError:
        name = module.partition(".")[0]
        raise CresvalError(
            f"{path} needs {name}: install cresval with its `{_EXTRAS[name]}` extra, as in "
            f"`pip install '.[{_EXTRAS[name]}]'`"
        ) from None


@contextlib.contextmanager
def reading(path: Path, place: str = "") -> Iterator[None]:
    """These libraries meet a damaged file with errors of any kind."""
    try:
        yield
    except (CresvalError, MemoryError):
        raise
    except Exception as error:
        cause = " ".join(str(error).split())[:200] or type(error).__name__
        raise CresvalError(f"{path}{place}: the file is cut off or damaged ({cause})") from error
