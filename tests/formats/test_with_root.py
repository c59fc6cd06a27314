"""ROOT writes the NTuples, and reads what we make of them."""

import importlib.util
import pickle
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
import uproot
from conversions import as_ntuple
from helpers import ROOT, UNTIED, process, read, require

import cresval

pytestmark = pytest.mark.slow

SETTINGS = {"preset": "safe-relative", "max_cell_size": 0.6}
SCALED = {"weight", "weight2", "me_wgt", "me_wgt2", "usr_wgts"}
STYLES = ["uproot", "zlib", "zstd", "lz4", "plain", "unfinished", "nested"]


def root(*arguments):
    require(importlib.util.find_spec("ROOT"), "needs ROOT, which the extra test-all brings")
    run = process(sys.executable, "-Wignore", ROOT / "tests/cern_root.py", *arguments)
    assert not run.stderr


def read_with_root(folder, paths):
    root("read", folder / "found", *paths)
    found = pickle.loads((folder / "found").read_bytes())
    return [found[str(path)] for path in paths]


@pytest.fixture(scope="module")
def trees(tmp_path_factory):
    folder = tmp_path_factory.mktemp("trees")
    root("write", as_ntuple([UNTIED], folder / "uproot.root", double=True), folder)
    cresval.resample_files(UNTIED, folder / "text", **SETTINGS)
    return folder, read(folder / "text" / UNTIED.name).weights


def assert_only_weights_differ(old, new):
    assert new.keys() == old.keys()
    factors = new["weight2"] / old["weight2"]
    for name, before in old.items():
        if name in SCALED:
            factor = np.repeat(factors, old["nuwgt"].astype(int)) if name == "usr_wgts" else factors
            np.testing.assert_allclose(new[name], before * factor, rtol=1e-12, err_msg=name)
        else:
            np.testing.assert_array_equal(new[name], before, err_msg=name)


def test_copies_of_trees_of_every_style(trees, tmp_path):
    folder, weights = trees
    sources = [folder / f"{style}.root" for style in STYLES]
    for source in sources:
        cresval.resample_files(source, tmp_path, **SETTINGS)
    copies = [tmp_path / source.name for source in sources]
    found = read_with_root(tmp_path, sources + copies)
    for old, new in zip(found, found[len(STYLES) :], strict=False):
        assert_only_weights_differ(old, new)
        assert new["part"] == new.get("tags", new["part"]) == len(weights)
        np.testing.assert_allclose(new["weight2"], weights, rtol=1e-9, atol=1e-12)
    old, new = (uproot.open(place / "lz4.root")["BHSntuples"]["px"] for place in (folder, tmp_path))
    assert np.array_equal(old.member("fBasketBytes"), new.member("fBasketBytes"))


def test_a_tree_closed_with_autosave_is_copied_with_its_leaves(trees, cli, tmp_path):
    folder, _ = trees
    source, copy = folder / "sherpa.root", tmp_path / "out/sherpa.root"
    assert "anew" not in cli("resample", source, "-o", "out").err
    before, after = (uproot.open(path)["t3"] for path in (source, copy))
    assert before["weight2"].embedded_baskets
    assert [branch.title for branch in after.branches] == [b.title for b in before.branches]
    old, new = read_with_root(tmp_path, [shutil.copy(source, tmp_path), copy])
    assert_only_weights_differ(old, new)
    assert (new["weight2"].min() >= 0, new["weight2"].sum()) == (True, pytest.approx(100))
    said = cli("resample", source, "-o", "thin", "-w", 1, "--discard-weightless").err
    assert "me_wtg, me_wtg2 now have the names of their branches" in said


def test_a_thinned_copy_its_own_copy_and_a_friend(trees, tmp_path):
    folder, weights = trees
    source = folder / "zlib.root"
    cresval.resample_files(source, tmp_path, weights_only=True, **SETTINGS)
    thinning = {"min_weight": 0.05, "discard_weightless": True}
    cresval.resample_files(source, tmp_path / "thin", **thinning, **SETTINGS)
    cresval.resample_files(tmp_path / "thin", tmp_path / "again", max_cell_size=100)
    paths = [tmp_path / "thin/zlib.root", tmp_path / "again/zlib.root"]
    notes = [uproot.open(path)["cresval_rescaled"] for path in paths]
    assert 0 < float(notes[0]) == float(notes[1]) < 1
    thin, again, friend = read_with_root(
        tmp_path, [*paths, f"{source}+{tmp_path}/zlib.weights.root"]
    )
    assert 100 < len(thin["id"]) < len(weights) / 2
    assert_only_weights_differ(thin, again)
    np.testing.assert_allclose(friend["new.weight"], weights, rtol=1e-9, atol=1e-12)


def test_copies_of_the_public_ntuples(shared, tmp_path):
    sources = [
        Path(shutil.copyfile(path, tmp_path / path.name))
        for path in (shared / "public/ntuple").iterdir()
    ]
    for source in sources:
        cresval.resample_files(source, tmp_path / "out")
    found = read_with_root(tmp_path, sources + [tmp_path / "out" / path.name for path in sources])
    for old, new in zip(found, found[len(sources) :], strict=False):
        assert_only_weights_differ(old, new)
        assert new["weight2"].sum() == pytest.approx(old["weight2"].sum())
    assert sum((columns["weight2"] < 0).sum() for columns in found[len(sources) :]) < 27
