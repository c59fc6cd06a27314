"""What earlier releases stored, and the code written for them, still serve."""

import json
import shutil

import numpy as np
import pytest
from helpers import CHECK, DATA, read

import cresval

STORED = DATA / "format1"


def assert_contains(new, old, place=""):
    if isinstance(old, dict):
        for key in old.keys() - {"provenance"}:
            assert_contains(new[key], old[key], f"{place}/{key}")
    elif isinstance(old, list):
        assert len(new) == len(old), place
        for item, earlier in zip(new, old, strict=True):
            assert_contains(item, earlier, place)
    elif isinstance(old, float):
        np.testing.assert_allclose(new, old, rtol=1e-9, atol=1e-9, err_msg=place)
    else:
        assert new == old, place


def test_its_study_reference_and_results(cli, tmp_path):
    shutil.copytree(STORED, tmp_path, dirs_exist_ok=True)
    shutil.copy(CHECK, tmp_path)
    cli("check", "study.yaml")
    stale = tmp_path / "out/figures/MY_ANALYSIS_HT.pdf"
    stale.parent.mkdir()
    stale.touch()
    assert cresval.run_study("study.yaml", "out", analyses="GENERIC").to_dict()["format"] == 1
    assert not stale.exists()
    old = json.loads((STORED / "out/results.json").read_text())
    assert_contains(cresval.run_study("study.yaml").to_dict(), old)


def test_its_yoda_file(tmp_path):
    cresval.analyse(CHECK, tmp_path / "new.yoda", analyses=str(STORED / "my_analysis.py"))
    results = cresval.compare(STORED / "histograms.yoda", tmp_path / "new.yoda")
    assert "no bin of any histogram has changed" in str(results)


@pytest.mark.parametrize("kind", ["root", "parquet"])
def test_its_tables_of_weights(kind):
    source, stored = DATA / "cases/weight-tags.lhe", DATA / "format1-weights"
    (table,) = stored.glob(f"*.{kind}")
    from_table, from_events = (
        cresval.compare(source, after, variations="all").histograms("after")
        for after in (table, stored / source.name)
    )
    original = cresval.analyse(source)
    assert from_table.keys() == from_events.keys() == original.keys()
    for path, histogram in from_table.items():
        np.testing.assert_allclose(histogram.values(), from_events[path].values(), 1e-6, 1e-6)
    assert any(not np.allclose(from_table[p].values(), original[p].values()) for p in original)


def test_the_folder_of_its_shrink(cli, tmp_path):
    shutil.copytree(DATA / "format1-shrink", tmp_path, dirs_exist_ok=True)
    source, folder = tmp_path / "toy.hepmc.zst", tmp_path / "shrunk"
    summary = json.loads((folder / "shrink.json").read_text())
    (folder / "shrink.json").touch()
    old = read(folder / summary["files"][0]).weights
    assert len(read(source).weights) / len(old) == summary["gain"]
    again = cresval.run_study(folder / "study.yaml", tmp_path / "again")
    assert again.to_dict()["variants"]["shrunk"]["negative_fraction"] < 0.05
    shutil.copy(source, tmp_path / "other.hepmc.zst")
    with pytest.raises(cresval.CresvalError, match="does not bear cresval's mark"):
        cresval.shrink(tmp_path / "other.hepmc.zst", folder, stage="showered")
    cli("shrink", source, "-o", folder, "--stage", "showered")
    assert read(folder / summary["files"][0]).weights.sum() == pytest.approx(old.sum())
