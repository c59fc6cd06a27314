"""The examples in the docstrings of `Events`, `CresvalError` and `Resources`."""

import doctest
import importlib

import pytest


@pytest.mark.parametrize("module", ["analysis.events", "errors", "pipeline.execution.resources"])
def test_the_examples_in_docstrings(module):
    outcome = doctest.testmod(importlib.import_module(f"cresval.{module}"))
    assert outcome.attempted
    assert not outcome.failed
