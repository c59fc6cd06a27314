"""Installed outside the checkout."""

import json
import os
import re
import shutil
import sys
import zipfile

import pytest
from helpers import CHECK, CRESVAL, ROOT, process, program, require

pytestmark = pytest.mark.slow

PIP = [sys.executable, "-m", "pip", "-q"]


def test_from_a_wheel_and_from_a_git_url(tmp_path):
    require((ROOT / ".git").exists(), "needs a git checkout")
    program("git")
    process(sys.executable, "-m", "build", "--wheel", "-o", tmp_path, ROOT)
    (wheel,) = tmp_path.glob("*.whl")
    with zipfile.ZipFile(wheel) as archive:
        assert {name.split("/")[0].split("-")[0] for name in archive.namelist()} == {"cresval"}
    for name, source in (("wheel", wheel), ("git", f"git+{ROOT.as_uri()}")):
        process(*PIP, "install", "--no-deps", "--target", tmp_path / name, source)
        assert (tmp_path / name / "cresval/py.typed").exists()
        assert (tmp_path / name / "cresval/data/configs/wjj_compare.yaml").exists()
        assert (tmp_path / name / "cresval/data/reference/samples/wjj/wjj-2.hepmc.zst").exists()

    site = tmp_path / "wheel"
    outside = {
        "cwd": tmp_path,
        "env": os.environ | {"PYTHONPATH": str(site), "PYTHONDONTWRITEBYTECODE": "1"},
    }
    installed = sorted(site.rglob("*"))
    process(*CRESVAL, "study", "wjj_precision", **outside)
    results = json.loads((tmp_path / "results/wjj_precision/results.json").read_text())
    assert results["original"]["records"] == 79294
    assert results["provenance"]["inputs"][0]["path"].startswith(str(site))
    assert "compiling" not in process(*CRESVAL, "check", "wjj_precision", **outside).stderr
    assert sorted(site.rglob("*")) == installed  # so it would work read-only


def test_compiling_is_announced_and_serves_every_install(tmp_path):
    shutil.copytree(ROOT / "cresval", tmp_path / "other/cresval", copy_function=shutil.copy)
    empty_cache = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    first, second = (
        process(*CRESVAL, "info", CHECK, cwd=install, env=empty_cache)
        for install in (ROOT, tmp_path / "other")
    )
    assert "compiling with numba" in first.stderr
    assert (second.stdout, second.stderr) == (first.stdout, "")


def test_help_loads_nothing_heavy():
    said = process(sys.executable, "-X", "importtime", "-m", "cresval", "--help")
    assert "resample" in said.stdout
    assert not re.search("numpy|numba|pydantic", said.stderr)
