"""The base of everything that a study file can set."""

import math
from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field

from cresval.errors import CresvalError


class SettingError(CresvalError, ValueError):
    """A validator's complaint, about the value under `keys` if there are any."""

    def __init__(self, message: str, *keys: str | int) -> None:
        super().__init__(message)
        self.keys = keys


class Settings(BaseModel):
    """A block of settings: unknown keys and wrong types are errors."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)


def _no_limit_as_none(value: Any) -> Any:
    spelled = value.lower() if isinstance(value, str) else value
    return None if spelled in (math.inf, "inf", "none", "unlimited") else value


def _one_as_list(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [value]


# Strict, so that `yes` is not the number 1.
Number = Annotated[float, Field(strict=True)]
NonNegative = Annotated[float, Field(strict=True, ge=0)]
Positive = Annotated[float, Field(strict=True, gt=0)]
Limit = Annotated[NonNegative | None, BeforeValidator(_no_limit_as_none)]
OneOrMore = BeforeValidator(_one_as_list)
