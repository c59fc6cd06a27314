"""Installed outside the checkout, and the commands of the docs."""

import json
import os
import re
import shutil
import sys
import zipfile
from pathlib import Path

import pytest
from helpers import CHECK, CRESVAL, ROOT, process, program, require

import cresval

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


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / "docs" / page).read_text(), re.DOTALL)


def test_the_tutorial(tmp_path):
    shutil.copytree(ROOT / "reference/samples/wj-unit", tmp_path / "events")
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    script = "\n".join(blocks("tutorial.md", "sh"))
    run = process("bash", "-ec", script, cwd=tmp_path, env=os.environ | {"PATH": path})
    best = json.loads((tmp_path / "scan/scan.json").read_text())["best"]
    assert f"--variant {best['variant']} --max-cell-size {best['max_cell_size']:g}" in run.stdout
    proof = json.loads((tmp_path / "proof/results.json").read_text())
    assert proof["verdict"] == "passed"
    assert proof["variants"]["after"]["records"] == pytest.approx(100_000 / best["gain"], rel=0.01)
    before, after = (next((tmp_path / folder).glob("*.zst")) for folder in ("events", "resampled"))
    assert (best["gain"] > 1.1, after.stat().st_size < before.stat().st_size) == (True, True)


def test_the_example_analysis(tmp_path):
    (tmp_path / "a.py").write_text(*blocks("analyses.md", "python"))
    found = cresval.analyse(CHECK, analyses=str(tmp_path / "a.py"))
    assert found["/MY_JETS/njets_by_pt"].values().min() > 1


def test_the_python_examples(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    exec("\n".join(blocks("python.md", "python")), names := {})
    assert names["result"].weights.tolist() == pytest.approx([1, 1, 5])
    assert "χ²/dof" in capsys.readouterr().out
