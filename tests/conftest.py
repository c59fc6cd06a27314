from types import SimpleNamespace

import pytest
from helpers import CHECK, SHARED, read

from cresval.cli import main
from cresval.report.canvas import Picture


@pytest.fixture(autouse=True)
def quick_figures(request, monkeypatch):
    """Figures are built, but rendered only where a test looks at them: each takes a second."""
    if not request.node.get_closest_marker("renders"):
        monkeypatch.setattr("cresval.report.figures.render", lambda _: Picture(b"", b""))


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Runs a command in `tmp_path`, and checks its exit status."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments, status=0):
        found = main([str(argument) for argument in arguments])
        captured = capsys.readouterr()
        assert found == status, captured.out + captured.err
        return SimpleNamespace(out=captured.out, err=captured.err)

    return run


@pytest.fixture
def surveyed(monkeypatch):
    """Small samples are searched as large ones are."""
    for module in ("look_ahead", "stored_searches"):
        monkeypatch.setattr(f"cresval.resampling.cells.{module}.SMALL_TREE", 1)


@pytest.fixture(scope="session")
def shared():
    # Not `require`: CI can install a program, but cannot make these.
    if not (SHARED / "expected").is_dir():
        pytest.skip(f"needs the shared samples in {SHARED}")
    return SHARED


@pytest.fixture(scope="session")
def check():
    return read(CHECK)
