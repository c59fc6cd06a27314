from types import SimpleNamespace

import pytest
from helpers import CHECK, SHARED, read, require

from cresval.cli import main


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


@pytest.fixture(scope="session")
def shared():
    require((SHARED / "expected").is_dir(), f"needs the shared samples in {SHARED}")
    return SHARED


@pytest.fixture(scope="session")
def check():
    return read(CHECK)
