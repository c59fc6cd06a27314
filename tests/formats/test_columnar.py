"""NTuples, LHEH5, NanoAOD, HepMC3 trees, mapped tables, tables of weights, and streams."""

import json
import os
import subprocess
import sys

import awkward as ak
import h5py
import numpy as np
import pyarrow.parquet as pq
import pylhe
import pytest
import uproot
from conversions import MAPPING, as_lheh5, as_ntuple, as_parquet
from helpers import (
    CHECK,
    CRESVAL,
    DATA,
    UNTIED,
    assert_same_events,
    hepmc3,
    process,
    read,
    records_of,
    saved,
)

import cresval
from cresval.analysis.events import Events
from cresval.formats.registry import open_events

SAFE = ["--preset", "safe-relative", "--max-cell-size", "0.6"]


def info(cli, *arguments):
    return json.loads(cli("info", *arguments, "--json").out)


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        (
            "ntuple/RS_s1.root",
            {"records": 57, "events": 10, "negative_records": 27, "cross_section": 1.1029984},
        ),
        ("ntuple/Wm2j_born_small.root", {"records": 9}),
        (
            "lheh5/pylhe-testfile-hpcgen.hdf5",
            {"events": 100, "trials": 102, "sum_weights": 164938.24326752},
        ),
        ("lheh5/ttbar.hdf5", {"events": 100, "sum_weights": 100, "cross_section": 5.4803624}),
        ("hepmc3root/inputIO7.root", {"events": 51, "sum_weights": 51}),
        ("hepmc3root/inputRootTree300.root", {"events": 100, "sum_weights": 100}),
        *[
            (
                f"nanoaod/nano_dy{kind}",
                {"events": 40, "negative_records": 9, "sum_weights": 578762.435547},
            )
            for kind in (".root", "_rntuple.root", ".parquet")
        ],
        (
            "nanoaod/nanoAOD_2015_CMS_Open_Data_ttbar.root",
            {"events": 200, "negative_records": 26, "sum_weights": 33432083.0625},
        ),
    ],
)
def test_public_files(name, expected, shared, cli, tmp_path):
    path = shared / "public" / name
    found = info(cli, path)["files"][0]
    assert {key: found[key] for key in expected} == pytest.approx(expected, rel=1e-7)
    cli("resample", path, "-o", "out", "--max-cell-size", 300)
    results = cresval.compare(path, tmp_path / "out", tolerances={"min_events": 1}).to_dict()
    assert results["no_bias_test"] is None
    assert results["variants"]["after"]["cross_section"] == pytest.approx(
        results["original"]["cross_section"]
    )
    for share in (0.3, 0.999):
        data = path.read_bytes()
        said = cli("info", saved(tmp_path / "cut", data[: int(share * len(data))]), status=2).err
        assert "cut off or damaged" in said


@pytest.fixture(scope="module")
def untied(tmp_path_factory):
    folder = tmp_path_factory.mktemp("untied")
    cresval.resample_files(UNTIED, folder, preset="safe-relative", max_cell_size=0.6)
    return read(UNTIED).weights, read(folder / UNTIED.name).weights


@pytest.mark.parametrize("keys", [{}, {"tree": "t3", "double": True, "ncount": True}])
@pytest.mark.parametrize("options", [[], ["--workers", 1]])
def test_an_ntuple_gets_the_weights_of_its_hepmc(keys, options, untied, cli, tmp_path):
    source = as_ntuple([UNTIED], tmp_path / "a.root", **keys)
    assert "Scale and PDF variations" in cli("resample", source, "-o", "out", *SAFE, *options).err
    old, new = (
        uproot.open(path)[keys.get("tree", "BHSntuples")]
        for path in (source, tmp_path / "out/a.root")
    )
    assert (new.typenames(), new["px"].count_branch.name) == (old.typenames(), "nparticle")
    old, new = old.arrays(), new.arrays()
    agree = np.isclose(ak.to_numpy(new.weight2), untied[1], rtol=1e-9, atol=1e-12)
    assert agree.mean() > (0.99999 if keys else 0.995)
    scaled = {"weight", "weight2", "me_wgt", "me_wgt2", "usr_wgts"}
    for name in old.fields:
        if name in scaled:
            ratios = (ak.ravel(tree[name] / tree.weight2) for tree in (old, new))
            np.testing.assert_allclose(*map(ak.to_numpy, ratios), rtol=1e-12)
        else:
            assert ak.array_equal(old[name], new[name])


@pytest.mark.parametrize("ncount", [False, True])
def test_a_thinned_ntuple_keeps_its_cross_section_for_every_reader(ncount, cli, tmp_path):
    source = as_ntuple([CHECK], tmp_path / "a.root", ncount=ncount)
    cli(
        "resample",
        source,
        "-o",
        "out",
        *SAFE,
        "-w",
        0.05,
        "--discard-weightless",
        "--memory",
        "1MB",
    )
    expected, new = (
        info(cli, source)["cross_section"],
        uproot.open(tmp_path / "out/a.root")["BHSntuples"].arrays(),
    )
    starts = np.diff(ak.to_numpy(new.id), prepend=-1) != 0
    assert len(new) < 10_000
    assert ak.sum(new.weight2) / (
        ak.sum(new.ncount[starts]) if ncount else starts.sum()
    ) == pytest.approx(expected)
    assert ncount or ak.mean(new.weight) == pytest.approx(expected)
    after = cresval.compare(source, tmp_path / "out").to_dict()["variants"]["after"]
    assert after["cross_section"] == pytest.approx(expected)


def test_ntuples_of_different_parts_are_added(cli, tmp_path):
    one = info(cli, as_ntuple([CHECK], tmp_path / "in/a.root", part="R"))["cross_section"]
    for name, part in (("b", "B"), ("c", "S")):
        as_ntuple([CHECK], tmp_path / f"in/{name}.root", part=part)
    assert info(cli, "in")["cross_section"] == pytest.approx(2 * one)
    summary = json.loads(cli("resample", "in", "-o", "out", *SAFE, "--json").out)
    assert summary["resampled"]["cross_section"] == pytest.approx(2 * one)


@pytest.mark.parametrize("version", ["0.1", "0.2", "1", "2"])
def test_lheh5_changes_only_in_its_weights(version, cli, tmp_path):
    source = as_lheh5([UNTIED], tmp_path / "a.hdf5", version)
    cli("resample", source, "-o", "out", "--preset", "relative-resonant", "--max-cell-size", 0.2)
    new = read(tmp_path / "out/a.hdf5")
    np.testing.assert_allclose(
        new.weights, np.load(DATA / "check-untied.npz")["relative-resonant@0.2"], 1e-6, 1e-12
    )
    np.testing.assert_array_equal(new.columns[:, -1], read(source).columns[:, -1])
    if version in ("1", "2"):
        np.testing.assert_array_equal(new.columns[:, 1], 2 * new.weights)
    with h5py.File(source) as before, h5py.File(tmp_path / "out/a.hdf5") as after:
        names = []
        before.visititems(lambda name, node: names.append(name) if hasattr(node, "shape") else None)
        changed = [name for name in names if not np.array_equal(before[name], after[name])]
        assert changed == ["events" if version == "2" else "event/weight"]


def test_pylhe_reads_our_lheh5(shared, cli, tmp_path):
    source = saved(
        tmp_path / "a.hdf5", (shared / "public/lheh5/pylhe-testfile-hpcgen.hdf5").read_bytes()
    )
    with h5py.File(source, "r+") as file:
        file["events"][::5, 9] *= -1
    cli("resample", source, "-o", "out")
    weights = [
        event.eventinfo.weight for event in pylhe.LHEFile.fromfile(tmp_path / "out/a.hdf5").events
    ]
    assert (len(weights), min(weights) >= 0) == (100, True)
    assert sum(weights) == pytest.approx(read(source).weights.sum())


def test_nanoaod_objects_and_ratios(shared, cli, tmp_path):
    path = shared / "public/nanoaod/nano_dy.root"
    nano = uproot.open(path)["Events"].arrays(filter_name=["Gen*", "genWeight", "LHEScaleWeight"])
    for kind in (".root", "_rntuple.root", ".parquet"):
        with open_events(path.with_name("nano_dy" + kind)) as file:
            (batch,), names = file.batches(), file.names
        assert names.having("scale variation") == tuple(
            f"LHEScaleWeight[{i}]" for i in range(9) if i != 4
        )
        np.testing.assert_allclose(
            batch.weights[:, 1:10], ak.to_numpy(nano.LHEScaleWeight * nano.genWeight), 1e-6
        )
        events = Events(batch.particles)
        np.testing.assert_allclose(
            ak.to_numpy(events.missing.pt), ak.to_numpy(nano.GenMET_pt), 1e-6
        )
        leptons = events.leptons(min_pt=15, max_eta=2.5, prompt=False)
        np.testing.assert_allclose(
            np.sort(ak.flatten(leptons.pt)), np.sort(ak.flatten(nano.GenDressedLepton_pt)), 1e-6
        )
    assert "table of weights" in cli("resample", path, "-o", "out", "--max-cell-size", 300).err
    friend = uproot.open(tmp_path / "out/nano_dy.weights.root")["weights"].arrays()
    assert len(friend) == 40
    assert ak.sum(friend.LHEScaleWeight_8) == pytest.approx(batch.weights[:, 9].sum())


def test_a_mapped_table_and_its_table_of_weights(untied, cli, tmp_path):
    source = as_parquet([UNTIED], tmp_path / "a.parquet")
    assert "`columns:`" in cli("info", source, status=2).err
    study = {"sample": "a.parquet", "columns": MAPPING, "analyses": "CRES_WJETS"}
    study["variants"] = {"a": {"preset": "safe-relative", "max_cell_size": 0.6}}
    saved(tmp_path / "s.yaml", json.dumps(study))
    cli("resample", "--study", "s.yaml", "-o", "out")
    np.testing.assert_allclose(
        pq.read_table(tmp_path / "out/a.weights.parquet")["weight"],
        untied[1],
        rtol=1e-9,
        atol=1e-12,
    )
    assert info(cli, source, "--study", "s.yaml")["events"] == 2926
    saved(tmp_path / "s.yaml", json.dumps(study | {"columns": MAPPING | {"weight": "wieght"}}))
    assert "no column 'wieght'. Did you mean 'weight'" in cli("study", "s.yaml", status=2).err


@pytest.mark.parametrize("kind", ["root", "parquet"])
def test_compare_takes_a_table_as_it_takes_the_events(kind, check, cli, tmp_path):
    records = records_of(check, 1600, (1, 2))
    files = [
        saved(tmp_path / f"in/{n}.hepmc", hepmc3(chosen, ["Weight", "MUR=2"], 5))
        for n, chosen in {
            900: [record for record in records if record[0] > 700],
            700: [record for record in records if record[0] <= 700],
        }.items()
    ]
    cli("resample", "in", "-o", "events", *SAFE)
    cli("resample", "in", "-o", "tables", *SAFE, "--weights-only", "--weights-format", kind)
    full, alone = (
        cresval.compare(files, tmp_path / folder, analyses="CRES_WJETS").to_dict()
        for folder in ("events", "tables")
    )
    for key in ("sumw", "change_errors", "scale_band"):
        found = (
            results["variants"]["after"]["histograms"]["/CRES_WJETS/HT"][key]
            for results in (full, alone)
        )
        np.testing.assert_allclose(*found, rtol=1e-6, atol=1e-6)
    table = f"tables/700.weights.{kind}"
    assert "made for 700.hepmc" in cli("compare", files[0], table, status=2).err
    assert "table of weights" in cli("info", table, status=2).err


def test_foreign_files_missing_branches_and_missing_libraries(cli, tmp_path, monkeypatch):
    with uproot.recreate(tmp_path / "a.root") as file:
        file.mktree("t3", {"id": "i4"})
    with uproot.recreate(tmp_path / "b.root") as file:
        file.mktree("other", {"x": "i4"})
    h5py.File(tmp_path / "c.h5", "w").close()
    for name, words in (
        ("a.root", "no column 'px'"),
        ("b.root", "Its trees: other"),
        ("c.h5", "not LHEH5"),
    ):
        assert words in cli("info", name, status=2).err
    monkeypatch.setitem(sys.modules, "uproot", None)
    assert "`root` extra" in cli("info", "a.root", status=2).err


def test_standard_input_and_fifos(tmp_path):
    def piped(*arguments):
        with subprocess.Popen(["cat", CHECK], stdout=subprocess.PIPE) as cat:
            return process(*CRESVAL, *arguments, stdin=cat.stdout, cwd=tmp_path).stdout

    assert json.loads(piped("info", "-", "--json"))["records"] == 19295
    piped("analyse", "-", "-A", "CRES_WJETS", "-o", "piped.yoda")
    cresval.analyse(CHECK, tmp_path / "read.yoda", analyses="CRES_WJETS")
    assert (tmp_path / "piped.yoda").read_text() == (tmp_path / "read.yoda").read_text()
    piped("resample", "-", "-o", "out", *SAFE)
    os.mkfifo(tmp_path / "fifo.hepmc")
    with subprocess.Popen(["cp", CHECK, tmp_path / "fifo.hepmc"]):
        process(*CRESVAL, "resample", "fifo.hepmc", "-o", "out", *SAFE, cwd=tmp_path)
    outputs = sorted((tmp_path / "out").iterdir())
    assert [path.name for path in outputs] == ["fifo.hepmc", "stdin.hepmc.zst"]
    assert_same_events(*map(read, outputs))
