"""Every public name has a docstring that names its parameters, and an example that runs."""

import doctest
import inspect
import re

import pytest
from helpers import ROOT

import cresval

# Their examples work on whole samples.
SLOW = {"Results", "campaign", "closure", "compare", "run_scan", "run_study", "shrink"}
NAMES = [pytest.param(n, marks=pytest.mark.slow) if n in SLOW else n for n in cresval.__all__]


@pytest.mark.parametrize("name", NAMES)
def test_the_example_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "reference").symlink_to(ROOT / "reference")
    runner = doctest.DocTestRunner()
    for example in doctest.DocTestFinder().find(getattr(cresval, name), name):
        runner.run(example)
    assert (runner.tries > 0, runner.failures) == (True, 0)


@pytest.mark.parametrize("name", cresval.__all__)
def test_every_parameter_is_described(name):
    public = getattr(cresval, name)
    if not (inspect.isfunction(public) or hasattr(public, "__dataclass_fields__")):
        assert public.__doc__
        return
    headings = re.findall(r"^\**([\w, ]+)$", inspect.getdoc(public), re.MULTILINE)
    described = {word for heading in headings for word in heading.split(", ")}
    assert set(inspect.signature(public).parameters) <= described
