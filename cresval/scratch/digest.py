"""Names for settings, under which their steps and files are stored."""

import hashlib
import inspect
import os
from collections.abc import Mapping
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np
from pydantic import BaseModel

from cresval.plugins import source_file


def digest(*values: Any) -> str:
    """A name for these settings, which changes with them and with their plugins' source."""
    return hashlib.sha256(repr(_plain(values)).encode(errors="replace")).hexdigest()[:20]


def _plain(value: Any) -> Any:
    if isinstance(value, BaseModel):
        return _plain(type(value)), _plain(
            {key: getattr(value, key) for key in type(value).model_fields}
        )
    if inspect.isclass(value) or inspect.isfunction(getattr(value, "py_func", value)):
        source = source_file(value)
        # Code typed at a prompt can change without a trace, so its data is never used again.
        return value.__qualname__, source.read_bytes() if source else (os.getpid(), id(value))
    if is_dataclass(value):
        return [_plain(getattr(value, field.name)) for field in fields(value)]
    if isinstance(value, Mapping):
        return [(key, _plain(item)) for key, item in value.items()]
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return value.tolist() if isinstance(value, np.ndarray) else value
