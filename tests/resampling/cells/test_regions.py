"""Samples that do not fit the memory budget."""

import json
import shutil

import numpy as np
import pytest
from helpers import CHECK, ROOT, hepmc2, read, records_of, saved

import cresval
from cresval import Resources
from cresval.pipeline.execution import session
from cresval.pipeline.execution.resources import parse_size
from cresval.system.machine import allowed_memory

WJJ = ROOT / "reference/samples/wjj-lowpt"
PLUGIN = f"{ROOT}/docs/examples/plugin/cresval_example_plugin.py"


def fractions(sample, folder, budgets, **variant):
    summaries = [
        cresval.resample_files(sample, folder, resources=Resources(memory=m), **variant)
        for m in budgets
    ]
    whole, split = summaries
    _, small_budget = budgets
    assert (whole["regions"], split["regions"] > 2, split["memory_budget"]) == (
        1,
        True,
        parse_size(small_budget),
    )
    assert split["resampled"]["cross_section"] == pytest.approx(
        whole["original"]["cross_section"], rel=1e-11
    )
    assert not list(folder.glob(".*"))
    return [summary["resampled"]["negative_fraction"] for summary in summaries]


@pytest.mark.parametrize(
    "variant",
    [
        {"preset": "relative-resonant", "max_cell_size": 0.4},
        {"preset": "cres", "max_cell_size": 20},
        {"preset": "absolute", "metric": {"distance": f"{PLUGIN}:transverse"}, "max_cell_size": 2},
    ],
)
def test_regions_reach_the_gain_of_the_whole(variant, tmp_path):
    whole, split = fractions(WJJ, tmp_path, ["1GB", "4MB"], **variant)
    assert split == pytest.approx(whole, abs=0.002)


@pytest.mark.slow
def test_the_large_sample_in_40_megabytes(shared, tmp_path):
    variant = {"preset": "relative-resonant", "max_cell_size": 0.4}
    whole, split = fractions(shared / "samples/wj", tmp_path, ["2GB", "40MB"], **variant)
    assert split == pytest.approx(whole, abs=0.002)


def test_pairs_that_straddle_a_border_still_cancel(tmp_path):
    rng, records = np.random.default_rng(1), []
    for number, (px, py, pz) in enumerate(rng.uniform(100, 900, (6000, 3)).tolist()):
        for weight, shift in ((-1.0, 0), (3.0, 1.5)):
            momentum = [px + shift, py + shift, pz + shift]
            records.append((number, [weight], [(21, [*momentum, float(np.linalg.norm(momentum))])]))
    source = saved(tmp_path / "pairs", hepmc2(records))
    summary = cresval.resample_files(
        source,
        tmp_path / "out",
        preset="cres",
        max_cell_size=3,
        resources=Resources(memory="200kB"),
    )
    assert (summary["regions"] > 6, summary["border_seeds"]) == (True, 0)
    assert read(tmp_path / "out/pairs").weights.min() >= 0


def test_identical_records_beyond_the_budget(check, tmp_path):
    particles = records_of(check, 1)[0][2]
    source = saved(tmp_path / "same", hepmc2([(i, [-1.0 - i % 2], particles) for i in range(9000)]))
    summary = cresval.resample_files(
        source, tmp_path / "out", preset="cres", resources=Resources(memory="300kB")
    )
    assert summary["regions"] > 4
    np.testing.assert_allclose(read(tmp_path / "out/same").weights, -1.5, rtol=1e-2)


def test_a_split_study_fills_and_writes_the_same_weights(check, tmp_path):
    source = saved(
        tmp_path / "events", hepmc2(records_of(check, 3000, (1, 2)), ["Weight", "MUR=2"], 7)
    )
    variants = {"v": {"preset": "relative-resonant", "max_cell_size": 0.5}}
    study = {"sample": source, "analyses": [PLUGIN], "variants": variants, "write_events": True}
    small = Resources(memory="1MB")
    found = cresval.run_study(study, tmp_path / "out", resources=small).to_dict()
    assert (found["variants"]["v"]["regions"] > 2, found["provenance"]["memory_budget"]) == (
        True,
        10**6,
    )
    written = read(tmp_path / "out/events/v/events")
    np.testing.assert_array_equal(written.columns[:, 1], 2 * written.weights)
    again = cresval.compare(
        source, tmp_path / "out/events/v/events", analyses=[PLUGIN], resources=small
    ).to_dict()
    pulls = [
        variant["histograms"]["/LEPTON_PT/pt"]["pulls"]
        for variant in (found["variants"]["v"], again["variants"]["after"])
    ]
    np.testing.assert_allclose(*pulls, atol=1e-9)


@pytest.fixture
def steps(monkeypatch):
    """The names of the tasks that ran. One named in `fail_at` is interrupted, once."""
    run = session.Task.run

    class Steps(list):
        fail_at = None

    names = Steps()

    def counted(task, threads):
        if names.fail_at and names.fail_at in str(task.marker):
            names.fail_at = None
            raise KeyboardInterrupt
        names.append(task.function.__name__)
        return run(task, threads)

    monkeypatch.setattr(session.Task, "run", counted)
    return names


@pytest.mark.parametrize("fail_at", ["pass0/regions/2", "pass1/spill", "write"])
@pytest.mark.parametrize("change", [None, "input", "setting"])
def test_a_run_resumes_but_never_from_stale_data(fail_at, change, steps, cli, tmp_path):
    source = shutil.copy(CHECK, tmp_path)
    command = [
        "resample",
        source,
        "--preset",
        "relative-resonant",
        "--memory",
        "1MB",
        "--scratch",
        "scratch",
    ]
    cli(*command, "-o", "expected", "--max-cell-size", 0.8)
    steps.fail_at = fail_at
    said = cli(
        *command, "-o", "out", "--max-cell-size", 0.5 if change == "setting" else 0.8, status=130
    ).err
    assert "the same command resumes" in said
    if change == "input":
        shutil.copy(CHECK, tmp_path)
    steps.clear()
    cli(*command, "-o", "out", "--max-cell-size", 0.8)
    assert ("_read_file" in steps) == bool(change)
    assert (tmp_path / "out" / CHECK.name).read_bytes() == (
        tmp_path / "expected" / CHECK.name
    ).read_bytes()
    assert not list((tmp_path / "scratch").glob("*"))


def test_a_resampler_that_cannot_be_split_says_what_it_needs():
    study = {"sample": CHECK, "analyses": [PLUGIN], "variants": {"v": {"resampler": PLUGIN}}}
    with pytest.raises(cresval.CresvalError, match=r"needs --memory \d+MB"):
        cresval.run_study(study, resources=Resources(memory="200kB"))


def test_the_default_budget_follows_the_batch_slot(monkeypatch, cli):
    assert [parse_size(text) for text in ("100MB", "2g", "1.5 GiB", "1e6")] == [
        10**8,
        2 * 10**9,
        3 * 2**29,
        10**6,
    ]
    monkeypatch.setenv("SLURM_MEM_PER_NODE", "800")
    assert allowed_memory() == 800 * 2**20
    summary = json.loads(cli("resample", CHECK, "-o", "out", "--max-cell-size", 1, "--json").out)
    assert summary["memory_budget"] == 2 * 10**8
