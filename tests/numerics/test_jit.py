"""Kernels compile, run and are cached without each of the private parts of numba that jit uses."""

import importlib.util
import sys

import numba
import numpy as np
import pytest

from cresval.numerics import jit

PRIVATE_PARTS = [
    "_nrt",
    "no_cfunc_wrapper",
    "get_call_template",
    "_compilation_chain_init_hook",
    "_cache",
    "_load_overload",
    "save_overload",
]
SOURCE = """
from cresval.numerics.jit import inline, kernel

@inline
def times(value, factor):
    return value * factor

@kernel
def scale(values):
    for i in range(len(values)):
        values[i] = times(values[i], 2) + times(values[i], 3)
"""


def load(path, monkeypatch):
    spec = importlib.util.spec_from_file_location(path.stem, path)
    module = importlib.util.module_from_spec(spec)
    monkeypatch.setitem(sys.modules, path.stem, module)
    spec.loader.exec_module(module)
    return module


@pytest.mark.parametrize("missing", [*([part] for part in PRIVATE_PARTS), PRIVATE_PARTS], ids=str)
def test_kernels_work_without_a_private_part(missing, monkeypatch, tmp_path):
    # numba needs these parts itself, so they can only be hidden from us.
    find, asked = jit._private, set()

    def find_the_rest(owner, *path):
        asked.update(path)
        return None if set(path) & set(missing) else find(owner, *path)

    monkeypatch.setattr(jit, "_private", find_the_rest)
    monkeypatch.setattr(jit, "_cache_folder", lambda _: str(tmp_path / "cache"))
    (tmp_path / "cache").mkdir()
    path = tmp_path / "tiny_kernels.py"
    path.write_text(SOURCE)
    users_cache = numba.config.CACHE_DIR

    for cache_hits in (0, 1):
        scale, values = load(path, monkeypatch).scale, np.arange(3.0)
        scale(values)
        assert values.tolist() == [0, 5, 10]
        assert sum(scale.stats.cache_hits.values()) == cache_hits
    assert jit.is_compiled("tiny_kernels")
    assert users_cache == numba.config.CACHE_DIR
    # So a part that jit begins to use must join the list.
    assert asked - {"core", "cpu", "CPUTargetOptions"} == set(PRIVATE_PARTS)
