"""NanoAOD as CMS uses it, and nested branches of other tables."""

import json
from types import SimpleNamespace

import awkward as ak
import numpy as np
import pytest
import uproot
from helpers import DATA, read, saved

import cresval
from cresval.formats.registry import open_events

CASES = DATA / "cases"
WIDE = ["--max-cell-size", "1e4", "-p", "1"]


def info(cli, *arguments):
    run = cli("info", *arguments, "--json")
    return json.loads(run.out), run.err


def with_branches(path, **branches):
    """A NanoAOD of 40 events with these branches added or replaced."""
    events = uproot.open(CASES / "nano-skim.root")["Events"].arrays(filter_name=["[gG]en*"])
    columns = {name: events[name] for name in events.fields} | branches
    with uproot.recreate(path) as file:
        types = {name: ak.Array(column).type.content for name, column in columns.items()}
        file.mktree("Events", types).extend(columns)
    return path


def test_merging_classes_keep_their_sums(cli, tmp_path):
    source = CASES / "nano-fxfx-classes.root"
    cli("resample", source, "-o", "apart", *WIDE)
    classes = uproot.open(source)["Events"]["LHE_NpNLO"].array(library="np")
    table = uproot.open(tmp_path / "apart/nano-fxfx-classes.weights.root")["weights"]
    weights = table["weight"].array(library="np")
    assert np.any(weights != read(source).weights)
    assert np.bincount(classes, weights) == pytest.approx([1700, 1500, 200])
    cli("resample", source, "-o", "crossed", *WIDE, "--cross-processes")
    assert "npNLO = 1 changed" in str(cresval.compare(source, tmp_path / "crossed"))


def test_a_skim_gets_its_share_of_the_cross_section(cli):
    command = ["resample", CASES / "nano-skim.root", "--cross-section", 100, "-o", "out", "--json"]
    run = cli(*command, *WIDE)
    assert json.loads(run.out)["resampled"]["cross_section"] == pytest.approx(25)
    assert "They get 25 of its 100 pb" in run.err


def test_root_files_are_read_without_uproots_private_inflater(monkeypatch):
    without = SimpleNamespace(open=uproot.open, compression=SimpleNamespace())
    monkeypatch.setattr("cresval.formats.columnar.tables.library", lambda *_: without)
    monkeypatch.setattr(uproot.compression._decompress_ZLIB, "library", "zlib")
    assert read(CASES / "nano-skim.root").weights.sum() == 2600


def test_leptons_come_from_genpart_without_dressed_ones(cli):
    source = CASES / "nano-no-dressed-leptons.root"
    found, said = info(cli, source)
    assert (found["events"], found["negative_records"], found["sum_weights"]) == (40, 10, 2000)
    assert "all count as prompt" in said
    stored = np.concatenate(uproot.open(source)["Events"]["GenPart_pdgId"].array(library="np"))
    assert (
        np.isin(np.abs(read(source).pids), [11, 13]).sum() == np.isin(abs(stored), [11, 13]).sum()
    )


def test_forward_leptons_are_no_jets(shared):
    with open_events(shared / "public/nanoaod/nano_dy.root") as file:
        (batch,) = file.batches()
    particles = batch.particles
    is_lepton = np.isin(np.abs(particles.pids), [11, 13])
    is_hard = np.hypot(*particles.momenta[:, :2].T) > 30
    # Of 37 hard GenJets apart from the dressed leptons, 15 have over 90 % of their pT in a lepton.
    assert np.count_nonzero(is_hard & ~is_lepton) == 37 - 15
    pairs = particles.momenta[is_lepton & (particles.ancestry == 0)].reshape(-1, 2, 4).sum(axis=1)
    masses = np.sqrt(pairs[:, 3] ** 2 - np.sum(pairs[:, :3] ** 2, axis=1))
    assert np.median(masses) == pytest.approx(91, abs=1.5)
    pids = particles.resonances.pids.tolist()
    assert [pid for pid in pids if abs(pid) != 15] == [23] * 40
    assert pids.count(15) == pids.count(-15) == 18


def test_a_bad_variation_matters_only_where_it_is_used(cli):
    source = CASES / "nano-nan-variation.root"
    run = cli("resample", source, "-o", "out", *WIDE, "--weights", "none", "--json")
    assert json.loads(run.out)["resampled"]["cross_section"] == pytest.approx(1600)
    said = cli("resample", source, "-o", "all", *WIDE, status=2).err
    assert "entry 17: a weight (LHEScaleWeight[0]) is NaN" in said
    assert "--weights" in said
    assert "LHEScaleWeight[0]" in info(cli, source)[1]


@pytest.mark.parametrize("entry", [0, 30])
def test_a_short_list_among_good_variations(entry, cli, tmp_path):
    pdfs = ak.Array([[1.1] * (2 if row == entry else 3) for row in range(40)])
    source = with_branches(tmp_path / "a.root", LHEPdfWeight=pdfs, PSWeight=ak.Array([[2.0]] * 40))
    said = cli("resample", source, "-o", "all", *WIDE, status=2).err
    assert f"entry {entry}: LHEPdfWeight has 2 weights, not the usual 3" in said
    cli("resample", source, "-o", "out", *WIDE, "--weights", "PS*")
    table = uproot.open(tmp_path / "out/a.weights.root")["weights"].arrays()
    assert ak.sum(table.PSWeight_0) == pytest.approx(5200)


@pytest.mark.parametrize(
    ("count", "band", "words"),
    [(18, range(18), "takes all 18"), (44, [0, 5, 10, 15, 24, 29, 34, 39], "usual order")],
)
def test_scale_weights_without_a_title(count, band, words, cli, tmp_path):
    ratios = ak.Array([[1.0] * count] * 40)
    found, said = info(cli, with_branches(tmp_path / "a.root", LHEScaleWeight=ratios))
    scales = [name for name, role in found["weight_roles"].items() if role == "scale variation"]
    assert scales == [f"LHEScaleWeight[{i}]" for i in band]
    assert words in said


def test_a_nested_branch_goes_by_the_end_of_its_path(shared, cli, tmp_path):
    source = next((shared / "public/hepmc3root").iterdir())
    momenta = {key: f"particles.momentum.m_v{i}" for i, key in enumerate(("px", "py", "pz"), 1)}

    def study(weight):
        columns = {"weight": weight, "particles": {"pid": "particles.pid", **momenta}}
        return saved(tmp_path / "s.yaml", json.dumps({"sample": str(source), "columns": columns}))

    found, _ = info(cli, source, "--study", study("momentum_unit"))
    assert found["events"] == len(read(source).weights)
    said = cli("info", source, "--study", study("momentum_units"), status=2).err
    assert "Did you mean 'momentum_unit'" in said
