"""Sums add up, and only with their like."""

import numpy as np
import pytest

from cresval.stats.weights import ClassSums, Spread


def spread(unit=1.0, bins=3, **classes):
    return Spread(unit, np.ones((2, bins)), classes, {})


def test_arrays_and_dictionaries_add():
    both = spread(a=ClassSums(1, 2, 2)) + spread(a=ClassSums(2, -1, 3), b=ClassSums(1, 1, 1))
    assert both.classes == {"a": ClassSums(3, 1, 5), "b": ClassSums(1, 1, 1)}
    assert (both.unit, both.spectrum.sum()) == (1, 12)


@pytest.mark.parametrize(("other", "field"), [({"unit": 2.0}, "unit"), ({"bins": 1}, "spectrum")])
def test_sums_of_different_things_refuse(other, field):
    with pytest.raises(ValueError, match=f"differ in {field}"):
        spread() + spread(**other)
