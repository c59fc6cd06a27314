"""The `metric:` block, and the points and spaces that it makes of objects."""

import functools
import math
from collections.abc import Callable
from typing import Annotated, Any, Literal, Self

import numba
import numpy as np
from pydantic import BeforeValidator, Field, ValidationInfo, WithJsonSchema, model_validator

from cresval.errors import CresvalError
from cresval.objects.collection import Collection
from cresval.objects.definitions import FIRST_RESONANCE, MAX_RESONANCES, W_PLUS, Objects
from cresval.objects.kinematics import log_polar, three_momenta, transverse_momenta
from cresval.objects.points import Points
from cresval.plugins import find_plugin
from cresval.resampling.metrics import space as d
from cresval.settings import NonNegative, Positive, Settings

BUILT_IN = ("absolute", "relative")

_MOST_TURNED = 16
_MIN_RECOIL = 1e-3
_NO_RECOIL = 10**10  # added to the type code
_Scale = Annotated[Positive, Field(le=1e12)]


def _find_distance(reference: Any, info: ValidationInfo) -> Any:
    if not isinstance(reference, str) or reference in BUILT_IN:
        return reference
    return find_plugin("metric", reference, info.context, also=BUILT_IN)


def _spelled_infinity(p: Any) -> Any:
    return "inf" if p in (math.inf, "infinity", "max", "∞") else p


class Metric(Settings):
    distance: Annotated[
        Literal["absolute", "relative"] | Callable[..., float],
        BeforeValidator(_find_distance),
        WithJsonSchema({"type": "string", "examples": [*BUILT_IN, "my_metric.py:distance"]}),
    ] = "absolute"
    tau: Annotated[NonNegative, Field(le=1e12)] = 10
    alpha: _Scale | dict[str, _Scale] = 1
    beta: _Scale | dict[str, _Scale] = 1
    p: Annotated[Literal[1, 2, "inf"], BeforeValidator(_spelled_infinity)] = "inf"
    split: bool = True
    symmetric: bool | Literal["turn"] = False

    @model_validator(mode="after")
    def _keys_suit_the_distance(self) -> Self:
        own = {d.ABSOLUTE: {"tau"}, d.RELATIVE: {"alpha", "beta", "p"}, d.FUNCTION: set()}
        for key in sorted({"tau", "alpha", "beta", "p"} - own[self.kind]):
            if getattr(self, key) != Metric.model_fields[key].default:
                flag = " (--ptweight)" * (key == "tau")
                raise ValueError(f"`{key}`{flag} is not a parameter of the {self.label} distance")
        if self.kind == d.FUNCTION and self.symmetric:
            raise ValueError("`symmetric` is for the built-in distances; yours can be so itself")
        if self.kind == d.RELATIVE and not self.split:
            raise ValueError("the relative distance always splits by multiplicity")
        return self

    @property
    def kind(self) -> int:
        return BUILT_IN.index(self.distance) if isinstance(self.distance, str) else d.FUNCTION

    @property
    def label(self) -> str:
        return self.distance if isinstance(self.distance, str) else self.distance.__name__

    def points(self, objects: Collection) -> Points:
        momenta, codes = objects.momenta, objects.codes
        if self.kind == d.FUNCTION:
            return Points.of_objects(objects.offsets, codes, np.column_stack([momenta, codes]))
        coordinates = np.empty((len(momenta), 3))
        if self.kind == d.ABSOLUTE:
            three_momenta(momenta, coordinates)
        elif log_polar(momenta, coordinates) < _MIN_RECOIL:
            pt = transverse_momenta(momenta)
            is_resonance = (abs(codes) >= W_PLUS) & (codes < FIRST_RESONANCE + MAX_RESONANCES)
            no_recoil = (pt < _MIN_RECOIL) & is_resonance & (codes >= -W_PLUS)
            coordinates[no_recoil] *= [0, 1, 0]
            codes = codes + _NO_RECOIL * no_recoil
            order = np.lexsort((codes, objects.records))
            codes, coordinates = codes[order], coordinates[order]
        return Points.of_objects(objects.offsets, codes, coordinates)

    def space(self, points: Points, objects: Objects) -> d.Space:
        codes = [code - _NO_RECOIL if code > _NO_RECOIL // 2 else code for code in points.types]
        settings = (self.alpha, self.beta) if self.kind == d.RELATIVE else (self.tau, 0)
        scales = [[_scale_of(code, setting, objects) for setting in settings] for code in codes]
        for own, code in zip(scales, points.types, strict=True):
            own.append(code < _NO_RECOIL // 2)
        symmetry = {False: d.FIXED, "turn": d.TURNED, True: d.TURNED_AND_EXCHANGED}[self.symmetric]
        if symmetry and points.counts.max(initial=0) > _MOST_TURNED:
            raise CresvalError(
                f"a symmetric metric takes at most {_MOST_TURNED} objects of one type, and a "
                f"record has {points.counts.max()}; cluster them or cut on their pT"
            )
        norm = 1 if self.kind == d.ABSOLUTE else d.MAXIMUM_NORM if self.p == "inf" else self.p
        function = 0 if isinstance(self.distance, str) else _compiled(self.distance).address
        arrays = points.counts, points.starts, points.coordinates
        return d.Space(
            self.kind, norm, symmetry, function, np.array(scales, float).reshape(-1, 3), *arrays
        )


def _scale_of(code: int, setting: float | dict[str, float], objects: Objects) -> float:
    if not isinstance(setting, dict):
        return setting
    names = [name for name, own in objects.codes.items() if own == code]
    names += [name for name, members in objects.families.items() if code in members]
    return next((setting[name] for name in [*names, "default"] if name in setting), 1.0)


def _as_pointer(_context: Any, address: Any) -> Any:
    pointer = numba.types.CPointer(numba.float64)

    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return builder.inttoptr(arguments[0], context.get_value_type(pointer))

    return pointer(numba.int64), generate


@functools.cache
def _compiled(function: Callable[..., float]) -> Any:
    """A user's `distance(a, b)` behind a C interface, so that our cached kernels can call it."""
    inner = function if numba.extending.is_jitted(function) else numba.njit(function)
    as_pointer = numba.extending.intrinsic(_as_pointer)
    carray = numba.carray

    def call(a: int, a_rows: int, b: int, b_rows: int) -> float:
        own, other = carray(as_pointer(a), (a_rows, 5)), carray(as_pointer(b), (b_rows, 5))
        try:
            return float(inner(own, other))
        except Exception:  # A C function would swallow it and return 0.
            return math.nan

    try:
        return numba.cfunc("float64(int64, int64, int64, int64)")(call)
    except numba.core.errors.NumbaError as error:
        raise CresvalError(
            f"numba cannot compile the distance function {function.__name__}(a, b):\n{error}"
        ) from error
