import json
import os
import sys

import brute_force
import numpy as np
import pytest
from helpers import (
    CHECK,
    CRESVAL,
    DATA,
    ROOT,
    UNTIED,
    hepmc2,
    massless,
    process,
    program,
    read,
    records_of,
    saved,
)

import cresval

EXAMPLE = ROOT / "docs/examples/plugin"
FILE = f"{EXAMPLE}/cresval_example_plugin.py"


@pytest.mark.slow
def test_plugins_of_a_separate_package(tmp_path):
    process(
        sys.executable,
        "-m",
        "pip",
        "install",
        "-q",
        "--no-deps",
        "--target",
        tmp_path / "site",
        EXAMPLE,
    )
    variants = {
        "bins": {"resampler": "lepton-bins", "width": 10},
        "near": {"preset": "absolute", "metric": {"distance": "transverse"}, "max_cell_size": 5},
    }
    study = saved(
        tmp_path / "s.yaml",
        json.dumps({"sample": str(CHECK), "analyses": "LEPTON_PT", "variants": variants}),
    )
    installed = {"env": os.environ | {"PYTHONPATH": str(tmp_path / "site")}}
    assert "lepton-bins" in process(*CRESVAL, "list", **installed).stdout
    process(*CRESVAL, "study", study, "-o", tmp_path / "out", **installed)
    results = json.loads((tmp_path / "out/results.json").read_text())
    for variant in results["variants"].values():
        assert variant["negative_fraction"] < results["original"]["negative_fraction"] - 0.01
    assert results["variants"]["bins"]["histograms"]["/LEPTON_PT/pt"]["max_pull"] < 1e-9


@pytest.mark.parametrize("size", [12.0, None])
def test_a_users_distance_gets_an_exact_tree_search(size):
    rng, count = np.random.default_rng(8), 700
    momenta = massless(
        rng.uniform(40, 90, count), rng.normal(size=count), rng.uniform(-4, 4, count)
    )
    weights = rng.normal(0.3, 1, count)
    distances = np.hypot(*(momenta[:, None, :2] - momenta[None, :, :2]).T)
    settings = {
        "objects": {"jets": {}},
        "metric": {"distance": f"{FILE}:transverse"},
        "max_cell_size": size,
    }
    result = cresval.resample_arrays(
        weights, np.ones(count), np.full(count, 21), momenta, **settings
    )
    np.testing.assert_allclose(
        result.weights, brute_force.resample(weights, distances, size or np.inf), 1e-9, 1e-14
    )


def test_the_axiom_helper_names_what_is_broken(check):
    def squared(a, b):
        return (a[0, 0] - b[0, 0]) ** 2

    def lopsided(a, b):
        if a[0, 0] > 150:
            raise ValueError
        return max(a[0, 0] - b[0, 0], 0.0) + 1

    assert cresval.check_metric(f"{FILE}:transverse", trials=2000) == []
    assert [text.partition(":")[0] for text in cresval.check_metric(squared, trials=500)] == [
        "triangle inequality"
    ]
    broken = {text.partition(":")[0] for text in cresval.check_metric(lopsided, trials=2000)}
    assert broken == {"identity", "symmetry", "non-negativity"}
    arrays = check.weights, check.counts, check.pids, check.momenta
    with pytest.raises(cresval.CresvalError, match="squared is not a metric"):
        cresval.resample_arrays(*arrays, preset="absolute", metric={"distance": squared})


def test_the_binned_resampler_keeps_its_bins_and_follows_its_formula(check):
    variant = {"resampler": "binned", "analysis": "CRES_WJETS", "observables": ["ptW", "njets"]}
    study = {"sample": CHECK, "analyses": ["CRES_WJETS"], "variants": {"b": variant}}
    histograms = cresval.run_study(study).to_dict()["variants"]["b"]["histograms"]
    pulls = [histograms[f"/CRES_WJETS/{name}"]["max_pull"] for name in ("ptW", "njets", "HT")]
    assert max(pulls[:2]) < 1e-9 < 0.1 < pulls[2]
    momenta = massless(np.array([35.0, 36, 70, 71]), np.zeros(4), np.zeros(4))
    observables = [{"histogram": "jet1_pt", "edges": [50]}]
    result = cresval.resample_arrays(
        [3, -1, 2, 4], [1] * 4, [21] * 4, momenta, resampler="binned", observables=observables
    )
    assert result.weights.tolist() == [1.5, 0.5, 2, 4]


def test_the_cres_plugin_runs_the_real_program():
    program("cres")
    sample = read(UNTIED)
    arguments = ["-a", "anti-kt", "-R", 0.4, "-p", 30, "--ptweight", 10, "--strategy", "any"]
    arrays = sample.weights, sample.counts, sample.pids, sample.momenta
    result = cresval.resample_arrays(
        *arrays, resampler="cres", arguments=arguments, max_cell_size=50, threads=1
    )
    np.testing.assert_allclose(
        result.weights, np.load(DATA / "check-untied.npz")["cres@50"], 1e-6, 1e-12
    )
    variants = cresval.run_study("wjj_resamplers", inputs=CHECK).to_dict()["variants"]
    assert [variant["negative_fraction"] < 0.48 for variant in variants.values()] == [True] * 3


def test_a_cres_that_is_absent_or_fails(cli, tmp_path):
    study = saved(
        tmp_path / "s.yaml",
        f"sample: {CHECK}\nvariants:\n  c: {{resampler: cres, executable: ./fake}}",
    )
    assert "line 3" in (said := cli("study", study, status=2).err)
    assert "cargo install cres" in said
    saved(tmp_path / "fake", "#!/bin/sh\necho no such luck >&2\nexit 3\n").chmod(0o755)
    assert "failed with status 3:\nno such luck" in cli("study", study, status=2).err


ANALYSIS = """\
from cresval import Analysis, Histogram
class MINE(Analysis):
    def book(self):
        return {"x": Histogram([0, 50, 1e4])}
    def analyse(self, events, fill):
        %s
"""


@pytest.mark.parametrize(
    ("line", "said"),
    [
        ("fill('y', events.missing.pt)", "line 6: 'y' is not booked"),
        ("fill('x', events.missing.pt[:3])", "line 6: fill needs one entry per record"),
        ("1 / 0", "line 6: ZeroDivisionError"),
        ("fill(", "line 6: '(' was never closed"),
    ],
)
def test_a_fault_in_a_users_analysis_has_its_line(line, said, cli, tmp_path):
    saved(tmp_path / "mine.py", ANALYSIS % line)
    assert (
        f"mine.py, {said}" in cli("analyse", CHECK, "-A", "mine.py", "-o", "x.yoda", status=2).err
    )


def test_an_events_entries_in_a_bin_enter_its_variance_together(tmp_path):
    jets = [(21, [60.0, 0, 0, 60]), (21, [-70.0, 0, 0, 70]), (21, [0, 40.0, 0, 40])]
    events = saved(
        tmp_path / "events", hepmc2([(1, [5.0], jets), (1, [-3.0], jets[1:]), (2, [2.0], jets[:1])])
    )
    analysis = saved(
        tmp_path / "mine.py", ANALYSIS % "pt = events.jets().pt; fill('x', pt, where=pt > 0)"
    )
    histogram = cresval.analyse(events, analyses=[str(analysis)])["/MINE/x"]
    assert (histogram.values().tolist(), histogram.variances().tolist()) == ([2, 9], [4, 49 + 4])


def test_a_resampler_must_return_all_weights_finite(check, tmp_path):
    class Lossy(cresval.Resampler):
        def resample(self, records):
            return cresval.Resampled(records.weights[1:])

    with pytest.raises(cresval.CresvalError, match="finite weights"):
        cresval.resample_files(
            saved(tmp_path / "e", hepmc2(records_of(check))), tmp_path / "out", resampler=Lossy
        )


def test_the_z_example_validates_a_process_without_code(shared):
    found = cresval.run_study(
        "zjets", inputs=shared / "public/lhe/madgraph-2.2.1-Z-fxfx.lhe.gz"
    ).to_dict()
    peak = found["original"]["histograms"]["/GENERIC/Z_mass"]
    assert peak["edges"][np.argmax(peak["sumw"])] == pytest.approx(91, abs=2.6)
    for variant in found["variants"].values():
        assert variant["negative_fraction"] < found["original"]["negative_fraction"] - 0.001
