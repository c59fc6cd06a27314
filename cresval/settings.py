"""The base of everything that a study file can set."""

import inspect
import math
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, TypeVar

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationError,
    model_validator,
)

from cresval.errors import CresvalError, suggest

S = TypeVar("S", bound="Settings")
Keys = tuple[str | int, ...]

_MOST_MISTAKES = 8


class SettingError(CresvalError, ValueError):
    """A validator's complaint, about the value under `keys` if there are any."""

    def __init__(self, message: str, *keys: str | int) -> None:
        super().__init__(message)
        self.keys = keys


def refuse_unknown_keys(block: Mapping[Any, Any], known: Iterable[str]) -> None:
    known = list(known)
    for key in block:
        if key not in known:
            raise SettingError(f"unknown key '{key}'. {suggest(key, known)}", key)


class Settings(BaseModel):
    """A block of settings: unknown keys and wrong types are errors."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _keys_are_known(cls, block: Any) -> Any:
        if isinstance(block, Mapping):
            refuse_unknown_keys(block, cls.model_fields)
        return block


def key_path(keys: Keys) -> str:
    return ".".join(map(str, keys))


def validate(
    model: type[S],
    keys: Any,
    context: Mapping[str, Any] | None = None,
    locate: Callable[[Keys], str] = key_path,
) -> S:
    """Make a `model`, or raise an error that lists the mistakes, each placed by `locate`."""
    try:
        return model.model_validate(keys, context=context)
    except ValidationError as error:
        mistakes: dict[str, str] = {}
        for found in error.errors():
            cause = found.get("ctx", {}).get("error")
            place = locate((*found["loc"], *getattr(cause, "keys", ())))
            mistakes.setdefault(place, str(cause) if cause else _in_plain_words(found))
        lines = [f"{place}: {cause}" if place else cause for place, cause in mistakes.items()]
        raise CresvalError("\n".join(lines[:_MOST_MISTAKES])) from None


def _in_plain_words(found: Any) -> str:
    given = "nothing" if found["input"] is None else repr(found["input"])[:60]
    if found["type"] == "missing":
        return f"'{found['loc'][-1]}' is missing"
    if found["type"] in ("model_type", "dict_type"):
        return f"expected a block of `key: value` lines, but got {given}"
    message = found["msg"].replace("Input should be", "expected")
    message = message.replace("a valid integer", "an integer").replace("a valid", "a")
    if found["type"] == "literal_error":
        choices = found["ctx"]["expected"].replace(" or ", ", ").replace("'", "").split(", ")
        return f"{given} is not allowed here. {suggest(found['input'], choices)}"
    hint = ""
    if found["type"] == "float_type":
        hint = ". Write it like 0.2 or 1e-3, without quotes or unit"
    return f"{message.replace(' after validation', '')}, but got {given}{hint}"


def plain(value: Any) -> Any:
    """Settings as JSON's types, with plugins by name."""
    if isinstance(value, BaseModel):
        return {key: plain(getattr(value, key)) for key in type(value).model_fields}
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if inspect.isclass(value) or callable(value):
        return getattr(value, "name", "") or getattr(value, "__name__", repr(value))
    return value if isinstance(value, str | int | float | None) else str(value)


def folder_of(context: Mapping[str, Any] | None) -> Path:
    """What paths in the settings are relative to."""
    return Path((context or {}).get("folder", ""))


def _no_limit_as_none(value: Any) -> Any:
    spelled = value.lower() if isinstance(value, str) else value
    return None if spelled in (math.inf, "inf", "none", "unlimited") else value


def one_as_list(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [value]


# Strict, so that `true` is not the number 1.
Number = Annotated[float, Field(strict=True)]
NonNegative = Annotated[float, Field(strict=True, ge=0)]
Positive = Annotated[float, Field(strict=True, gt=0)]
Limit = Annotated[
    NonNegative | None, BeforeValidator(_no_limit_as_none, NonNegative | Literal["none"] | None)
]
Text = Annotated[str, Field(coerce_numbers_to_str=True)]
Texts = Annotated[list[Text], BeforeValidator(one_as_list, str | list[str | float])]
