"""From the arguments of `fill` to flat arrays."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from cresval.errors import CresvalError
from cresval.numerics.arrays import Bools, Floats, Ints


def flatten(
    count: int, where: Any, categories: Mapping[str, Sequence[str]], **given: Any
) -> tuple[Ints, dict[str, Floats]]:
    """The record of each entry, and its numbers. `categories` has the names on each such axis."""
    if where is None and all(_is_plain(values, count) for values in given.values()):
        numbers = {key: values.astype(float) for key, values in given.items()}
        return _without_nan(np.arange(count), np.ones(count, bool), numbers)
    import awkward as ak

    arrays = {
        key: _as_array(key, values, count, categories.get(key, ())) for key, values in given.items()
    }
    records, wanted = np.arange(count), np.ones(count, bool)
    if where is not None:
        where = _as_array("where", where, count, ())
        if not re.search(r"\b(bool|unknown)\b", str(where.type)):
            raise CresvalError(
                f"`where` takes booleans, but got {where.type.content}. For a cut write where=x > "
                "0; for a factor write weight=w. The record's own weight is applied in any case"
            )
        if where.ndim == 1:
            wanted = np.ma.filled(ak.to_numpy(where), False).astype(bool)
        else:
            arrays["where"] = where
    if len(arrays) > 1:
        try:
            arrays = dict(zip(arrays, ak.broadcast_arrays(*arrays.values()), strict=True))
        except ValueError:
            raise CresvalError(
                f"the lists in {' and '.join(arrays)} differ in length; take them from the same "
                "objects"
            ) from None
    flat: dict[str, Floats] = {}
    for key, values in arrays.items():
        while values.ndim > 1:
            values = ak.fill_none(values, [], axis=0)
            records = records if flat else np.repeat(records, ak.to_numpy(ak.num(values)))
            values = ak.flatten(values)
        flat[key] = np.ma.filled(ak.to_numpy(values).astype(float), np.nan)
    entered = wanted[records] & (flat.pop("where", 1) == 1)
    return _without_nan(records, entered, flat)


def _is_plain(values: Any, count: int) -> bool:
    """Whether it is one number for each record, which needs no awkward."""
    return type(values) is np.ndarray and values.shape == (count,) and values.dtype.kind in "fiub"


def _without_nan(
    records: Ints, entered: Bools, flat: dict[str, Floats]
) -> tuple[Ints, dict[str, Floats]]:
    for values in flat.values():
        entered &= ~np.isnan(values)
    return records[entered], {key: values[entered] for key, values in flat.items()}


def _as_array(key: str, given: Any, count: int, categories: Sequence[str]) -> Any:
    import awkward as ak

    if np.isscalar(given):
        given = np.full(count, given)
    if isinstance(given, tuple):
        raise CresvalError("fill takes a second value by name: fill(name, x, y=y)")
    if len(given) != count:
        raise CresvalError(
            f"fill needs one entry per record, {count} here, but got {len(given)}; "
            "select with `where=` instead of indexing"
        )
    array = ak.Array(given)
    if array.fields:
        raise CresvalError(
            f"`{key}` holds objects, not numbers; fill one of their properties, like .pt"
        )
    if "string" not in str(array.type):
        return array
    if not categories:
        raise CresvalError(f"`{key}` holds text; book its axis with Categories([...])")
    places = -1  # the underflow
    for place, name in enumerate(categories):
        places = ak.where(array == name, place, places)
    return places
