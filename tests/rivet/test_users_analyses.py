"""A user's compiled analysis, with every kind of object and every way to fail."""

import functools
import os
import signal
import subprocess
import time
from pathlib import Path

import numpy as np
import plain_rivet
import pytest
from helpers import CRESVAL, DATA, hepmc3, massless, saved

import cresval

pytestmark = pytest.mark.slow

NAME = "USER_KINDS"


@pytest.fixture(scope="module")
def library(tmp_path_factory):
    folder = tmp_path_factory.mktemp("compiled")
    plain_rivet.run("rivet-build", "RivetUser.so", DATA / "user_analysis.cc", "-O0", cwd=folder)
    return folder


@pytest.fixture(autouse=True)
def on_the_path(library, monkeypatch):
    monkeypatch.setenv("RIVET_ANALYSIS_PATH", str(library))


def invented(count, seed=0):
    """Records of three to five gluons; a fifth are negative."""
    random, records = np.random.default_rng(seed), []
    for number in range(count):
        size = random.integers(3, 6)
        pt, y = 5 + random.exponential(40, size), random.normal(0, 1.5, size)
        momenta = massless(pt, y, random.uniform(-np.pi, np.pi, size)).tolist()
        weight = random.choice([1, 1, 1, 1, -1]) * random.uniform(0.5, 1.5)
        records.append((number, [float(weight)], [(21, momentum) for momentum in momenta]))
    return records


def with_a_monster(records, place):
    records[place][2][0] = (21, [3000.0, 0.0, 0.0, 3000.0])
    return hepmc3(records, cross_section=7)


def test_every_kind_of_object(tmp_path):
    events = saved(tmp_path / "a.hepmc", hepmc3(invented(400), cross_section=7))
    variants = {"a": {"preset": "absolute", "max_cell_size": 500}}
    study = {"sample": events, "analyses": f"rivet:{NAME}", "variants": variants}
    results = cresval.run_study(study, tmp_path / "out", write_events=True).to_dict()
    for side, path in (("original", events), ("a", tmp_path / "out/events/a/a.hepmc")):
        theirs = plain_rivet.analyse(path, [NAME], tmp_path / "plain.yoda")
        assert plain_rivet.assert_same(tmp_path / f"out/rivet/{side}.yoda", theirs) > 25

    objects = {path.split("/")[-1]: about for path, about in results["rivet"]["objects"].items()}
    indirect = {name: about["judged_by"] for name, about in objects.items()}
    indirect = {name: how for name, how in indirect.items() if how != "itself"}
    assert indirect == {
        "per_event": "sums",
        "root": "other_histograms",
        "mean": "other_histograms",
        # Working space that a result rests on, and no judged object does.
        "_lone": "sums_only",
        "_events": "sums_only",
    }
    assert {"efficiency", "asymmetry", "map", "profile", "sign", "forward"} <= objects.keys()
    assert "RivetUser.so" in results["provenance"]["code"]
    assert any("not marked as re-entrant" in warning for warning in results["warnings"])
    assert any("reads the weights" in warning for warning in results["warnings"])


def test_errors_are_by_event_also_where_scaled_and_divided(tmp_path):
    """Each event is written twice under one number, which must not shrink any error."""
    records = invented(200)
    twice = [record for record in records for _ in range(2)]
    once, doubled = (
        cresval.analyse(
            saved(tmp_path / f"{len(some)}.hepmc", hepmc3(some, cross_section=7)),
            analyses=f"rivet:{NAME}",
        )
        for some in (records, twice)
    )
    for name in ("scaled", "shape", "efficiency", "asymmetry", "profile", "map"):
        found, expected = (one[f"/{NAME}/{name}"].variances() for one in (doubled, once))
        assert expected.any()
        np.testing.assert_allclose(found, expected, rtol=1e-9, err_msg=name)
    weights = np.array([weights[0] for _, weights, _ in records])
    squares = np.sum((1000 * 7 * weights / weights.sum()) ** 2)
    assert once[f"/{NAME}/scaled"].variances(flow=True).sum() == pytest.approx(squares)


def test_the_noise_of_a_change_is_scaled_like_the_histogram(tmp_path):
    events = saved(tmp_path / "a.hepmc", hepmc3(invented(400), cross_section=7))
    variants = {"a": {"preset": "absolute", "max_cell_size": 500}}
    study = {"sample": events, "analyses": f"rivet:{NAME}", "variants": variants}
    bias = cresval.run_study(study).bias("a")
    errors = {name: bias[f"/{NAME}/{name}"]["change_errors"] for name in ("scaled", "by_member")}
    assert errors["scaled"].all()
    np.testing.assert_allclose(errors["scaled"], 1000 * errors["by_member"])
    # No event is outside the edges, so these differ only in their norm.
    shape, inner = (bias[f"/{NAME}/{name}"]["change_errors"] for name in ("shape", "inner"))
    np.testing.assert_allclose(shape, 100 * inner)


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        ("WEIGHT", "by_weight: neither judged nor shown, since its analysis looks at the weights"),
        ("MEMBER", "by_member: shown as its sums, since finalize() makes it from something other"),
    ],
)
def test_what_cannot_be_reweighted_is_named(fault, words, cli, tmp_path):
    saved(tmp_path / "a.hepmc", hepmc3(invented(20), cross_section=7))
    name = f"{NAME}:FAULT={fault}"
    assert words in cli("analyse", "a.hepmc", "-A", f"rivet:{name}", "-o", "a.yoda").err
    written = plain_rivet.values(tmp_path / "a.yoda")
    assert f"/{name}/scaled" in written
    assert f"/{name}/{words.partition(':')[0]}" not in written


@pytest.mark.parametrize(
    ("fault", "record", "words"),
    [
        ("INIT", 1, ["no tea before init"]),
        ("THROW", 3, ["a.hepmc, record 3: ", "no tea at 3000 GeV"]),
        ("THROW", 250, ["a.hepmc, record 250: ", "no tea at 3000 GeV"]),
        ("CRASH", 250, [f"record 250: in the analysis {NAME}", "crashed (Segmentation fault)"]),
        ("FINALIZE", 1, ["in finalize() of", "no tea after the run"]),
    ],
)
def test_a_failure_is_told_in_rivets_words(fault, record, words, cli, tmp_path):
    saved(tmp_path / "a.hepmc", with_a_monster(invented(300), record - 1))
    analysis = f"rivet:{NAME}:FAULT={fault}"
    said = cli("analyse", "a.hepmc", "-A", analysis, "-o", "a.yoda", status=2).err
    assert all(part in said for part in words), said
    assert not (tmp_path / "a.yoda").exists()


def runs(pid):
    status = Path(f"/proc/{pid}/status")
    return status.exists() and "zombie" not in status.read_text()


@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGTERM])
def test_an_interrupt_leaves_no_process(ending, tmp_path):
    saved(tmp_path / "a.hepmc", with_a_monster(invented(300), 250))
    analysis = f"rivet:{NAME}:FAULT=HANG"
    command = [*CRESVAL, "analyse", "a.hepmc", "-A", analysis, "-o", "a.yoda", "-t", "2"]
    note = tmp_path / "hanging"
    # If the tests run as a background job, the interrupt would be ignored.
    heeding = functools.partial(signal.signal, signal.SIGINT, signal.SIG_DFL)
    with subprocess.Popen(command, cwd=tmp_path, start_new_session=True, preexec_fn=heeding) as run:
        try:
            while not (note.exists() and note.read_text()):
                assert run.poll() is None
                time.sleep(0.1)
            copy = int(note.read_text())
            worker = int(Path(f"/proc/{copy}/stat").read_text().rpartition(")")[2].split()[1])
            # A terminal interrupts the whole group, and a batch system may end only cresval.
            (os.killpg if ending == signal.SIGINT else os.kill)(run.pid, ending)
            assert run.wait(60) == 130
        finally:
            run.kill()
    for _ in range(100):
        if runs(copy) or runs(worker):
            time.sleep(0.1)
    assert not runs(copy)
    assert not runs(worker)
