"""The `metric:` block, and the points and spaces that it makes of objects."""

import functools
import math
from collections.abc import Callable
from typing import Annotated, Any, Literal, Self

import numba
import numpy as np
from pydantic import BeforeValidator, Field, ValidationInfo, WithJsonSchema, model_validator

from cresval.errors import CresvalError
from cresval.numerics.arrays import Floats, Ints
from cresval.objects.collection import Collection
from cresval.objects.definitions import FIRST_RESONANCE, MAX_RESONANCES, W_PLUS, Objects
from cresval.objects.kinematics import log_polar, three_momenta, transverse_momenta
from cresval.objects.points import Points
from cresval.plugins import find_plugin
from cresval.resampling.metrics.space import (
    ABSOLUTE,
    ALPHA,
    BETA,
    FIXED,
    FUNCTION,
    HAS_AZIMUTH,
    MAXIMUM_NORM,
    RELATIVE,
    TAU,
    TURNED,
    TURNED_AND_EXCHANGED,
    Space,
)
from cresval.settings import NonNegative, Positive, Settings

_KINDS = {"absolute": ABSOLUTE, "relative": RELATIVE}
BUILT_IN = tuple(_KINDS)

_MOST_TURNED = 16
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
    """`absolute`, `relative`, or your function as `file.py:name`."""
    tau: Annotated[NonNegative, Field(le=1e12)] = 10
    """For `absolute`, the weight of pT."""
    alpha: _Scale | dict[str, _Scale] = 1
    """For `relative`, the weight of ln pT: a number, or one for each type of object."""
    beta: _Scale | dict[str, _Scale] = 1
    """For `relative`, the weight of ΔR, likewise."""
    p: Annotated[Literal[1, 2, "inf"], BeforeValidator(_spelled_infinity)] = "inf"
    """For `relative`, the norm over the objects."""
    min_recoil: _Scale = 1e-3
    """For `relative`, the pT in GeV below which a resonance is compared by its rapidity alone."""
    split: bool = True
    """Compare only records with the same numbers of objects; always so for `relative`."""
    symmetric: bool | Literal["turn"] = False
    """Measure up to a turn about the beam (`turn`), and the exchange of equal beams (`true`)."""

    @model_validator(mode="after")
    def _keys_suit_the_distance(self) -> Self:
        relative = {"alpha", "beta", "p", "min_recoil"}
        parameters = {ABSOLUTE: {"tau"}, RELATIVE: relative, FUNCTION: set()}
        for key in sorted({"tau", *relative} - parameters[self.kind]):
            if getattr(self, key) != Metric.model_fields[key].default:
                flag = " (--ptweight)" if key == "tau" else ""
                raise ValueError(f"`{key}`{flag} is not a parameter of the {self.label} distance")
        if self.kind == FUNCTION and self.symmetric:
            raise ValueError("`symmetric` is for the built-in distances; yours can be so itself")
        if self.kind == RELATIVE and not self.split:
            raise ValueError("the relative distance always splits by multiplicity")
        return self

    @property
    def kind(self) -> int:
        return _KINDS[self.distance] if isinstance(self.distance, str) else FUNCTION

    @property
    def label(self) -> str:
        return self.distance if isinstance(self.distance, str) else self.distance.__name__

    def points(self, objects: Collection) -> Points:
        momenta, codes = objects.momenta, objects.codes
        if self.kind == FUNCTION:
            return Points.of_objects(objects.offsets, codes, np.column_stack([momenta, codes]))
        coordinates = np.empty((len(momenta), 3))
        if self.kind == ABSOLUTE:
            three_momenta(momenta, coordinates)
        elif log_polar(momenta, coordinates) < self.min_recoil:
            # A resonance without recoil has no ln pT or φ to speak of. It becomes a type apart,
            # which is compared by rapidity alone.
            pt = transverse_momenta(momenta)
            is_resonance = (abs(codes) >= W_PLUS) & (codes < FIRST_RESONANCE + MAX_RESONANCES)
            no_recoil = (pt < self.min_recoil) & is_resonance & (codes >= -W_PLUS)
            coordinates[no_recoil] *= [0, 1, 0]
            codes = codes + np.where(no_recoil, _NO_RECOIL, 0)
            order = np.lexsort((codes, objects.records))
            codes, coordinates = codes[order], coordinates[order]
        return Points.of_objects(objects.offsets, codes, coordinates)

    def space(self, points: Points, objects: Objects) -> Space:
        symmetry = {False: FIXED, "turn": TURNED, True: TURNED_AND_EXCHANGED}[self.symmetric]
        if symmetry and points.counts.max(initial=0) > _MOST_TURNED:
            raise CresvalError(
                f"a symmetric metric takes at most {_MOST_TURNED} objects of one type, and a "
                f"record has {points.counts.max()}; cluster them or cut on their pT"
            )
        return Space(
            kind=self.kind,
            norm=self._norm,
            symmetry=symmetry,
            function=0 if isinstance(self.distance, str) else _compiled(self.distance).address,
            scales=self._scales(points.types, objects),
            counts=points.counts,
            starts=points.starts,
            coordinates=points.coordinates,
        )

    @property
    def _norm(self) -> int:
        if self.kind == ABSOLUTE:
            return 1
        return MAXIMUM_NORM if self.p == "inf" else self.p

    def _scales(self, types: Ints, objects: Objects) -> Floats:
        scales = np.zeros((len(types), 3))
        for row, code in zip(scales, types.tolist(), strict=True):
            has_recoil = code < _NO_RECOIL // 2
            plain_code = code if has_recoil else code - _NO_RECOIL
            row[HAS_AZIMUTH] = has_recoil
            if self.kind == RELATIVE:
                row[ALPHA] = _scale_of(plain_code, self.alpha, objects)
                row[BETA] = _scale_of(plain_code, self.beta, objects)
            else:
                row[TAU] = self.tau
        return scales


def _scale_of(code: int, setting: float | dict[str, float], objects: Objects) -> float:
    if not isinstance(setting, dict):
        return setting
    names = [name for name, named_code in objects.codes.items() if named_code == code]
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
        a_objects = carray(as_pointer(a), (a_rows, 5))
        b_objects = carray(as_pointer(b), (b_rows, 5))
        try:
            return float(inner(a_objects, b_objects))
        except Exception:  # A C function would swallow it and return 0.
            return math.nan

    try:
        return numba.cfunc("float64(int64, int64, int64, int64)")(call)
    except numba.core.errors.NumbaError as error:
        raise CresvalError(
            f"numba cannot compile the distance function {function.__name__}(a, b):\n{error}"
        ) from error
