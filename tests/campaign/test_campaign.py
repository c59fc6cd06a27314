"""A campaign from the pilot to the final weights, and what each step refuses."""

import json
import re
import shutil
import signal
import subprocess
import time
from types import SimpleNamespace

import numpy as np
import pyhepmc
import pytest
import uproot
from helpers import CRESVAL, DATA, read, saved
from toys import Toy, toy_file, with_scales

import cresval
from cresval import CresvalError, campaign

JOBS, EVENTS = 8, 1500


def toy_job(path, seed, events=EVENTS):
    toy = Toy.drawn(events, [31, seed])
    return toy, toy_file(path, toy, *with_scales(toy))


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("campaign")
    _, pilot = toy_job(folder / "pilot.hepmc", 99, 3000)
    promised = campaign.train(pilot, folder / "model", stage="showered")
    toys = []
    for job in range(JOBS):
        toy, source = toy_job(folder / f"in/{job}.hepmc", job)
        names = {"job": f"job/{job}", "ledger": folder / f"ledgers/{job}"}
        campaign.filter(folder / "model", source, folder / f"kept/{job}.hepmc", **names)
        toys.append(toy)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("cresval.report.folder.pictures", lambda *_: [])
        results = campaign.merge(folder / "ledgers", folder / "merged")
    for job in range(JOBS):
        campaign.reweight(
            folder / "merged", folder / f"kept/{job}.hepmc", folder / f"final/{job}.hepmc"
        )
    return SimpleNamespace(
        folder=folder, model=folder / "model", toys=toys, results=results, promised=promised
    )


def filtered(run, source, folder, job="a"):
    return campaign.filter(
        run.model, source, folder / f"{job}.hepmc", job=job, ledger=folder / f"{job}.ledger"
    )


def columns(run, kind):
    return np.vstack([read(run.folder / f"{kind}/{job}.hepmc").columns for job in range(JOBS)])


def test_the_final_weights_have_the_sums_and_spectra_of_all_generated_events(run):
    generated, final, kept = (columns(run, kind) for kind in ("in", "final", "kept"))
    np.testing.assert_allclose(final[:, :3].sum(axis=0), generated.sum(axis=0), rtol=1e-9)
    np.testing.assert_array_equal(final[:, 3], kept[:, 3])
    assert len(generated) / len(final) == pytest.approx(run.promised["gain"], rel=0.06)
    assert len(generated) / len(final) > 3
    # So small a pilot misjudges the chances, and the calibration has few events for each sum.
    assert 0.95 < (final[:, 0] ** 2).sum() / len(generated) < 1.3
    assert final[:, 3].sum() == pytest.approx(
        generated[:, 0].sum(), abs=3 * np.linalg.norm(final[:, 3])
    )
    old, new = (cresval.analyse(run.folder / kind)["/GENERIC/jet1_pt"] for kind in ("in", "final"))
    known = old.variances() > 0
    assert np.mean((new.values() - old.values())[known] ** 2 / old.variances()[known]) < 0.5
    assert run.results.passed
    assert [*run.results.to_dict()["variants"]] == ["final", "provisional"]
    assert "0.33 errors or 0.3 %" in str(run.results)


def test_the_normalisation_and_the_friend_tables(run):
    index = json.loads((run.folder / "merged/campaign.json").read_text())
    generated, final = columns(run, "in"), read(run.folder / "final/3.hepmc").columns
    assert (index["generated_events"], index["cross_section"]) == (
        JOBS * EVENTS,
        pytest.approx(100),
    )
    assert index["weights"]["MUR2_MUF2"]["Σw final"] == pytest.approx(generated[:, 1].sum())
    assert index["jobs"]["job/3"]["generated"]["negative_events"] == np.sum(run.toys[3].weights < 0)
    (path,) = run.folder.glob("merged/friends/job_3-*")
    with uproot.open(path) as file:
        table = file["weights"].arrays(library="np")
    np.testing.assert_allclose(table["weight"], final[:, 0], rtol=1e-12)
    with pyhepmc.open(run.folder / "final/3.hepmc") as file:
        assert [event.event_number for event in file] == table["event_number"].tolist()


def test_the_draw_goes_by_the_jobs_name_and_a_pipe_gives_the_same(run, tmp_path):
    source, expected = run.folder / "in/0.hepmc", read(run.folder / "kept/0.hepmc").columns
    command = [*CRESVAL, "campaign", "filter", run.model, "-", "-o", "-", "--job", "job/0"]
    piped = subprocess.run(
        [*command, "--ledger", tmp_path / "l"],
        input=source.read_bytes(),
        capture_output=True,
        check=True,
    )
    np.testing.assert_allclose(
        read(saved(tmp_path / "p.hepmc", piped.stdout)).columns, expected, 1e-5
    )
    assert b"sum_negative_weights" in piped.stderr
    filtered(run, source, tmp_path, "other")
    assert len(np.intersect1d(read(tmp_path / "other.hepmc").weights, expected[:, 0])) < 0.5 * len(
        expected
    )


def test_one_genevent_at_a_time(run, tmp_path):
    _, source = toy_job(tmp_path / "in.hepmc", 50, 60)
    filtered(run, source, tmp_path, 'a "b"')
    with (
        campaign.Filter(run.model, job='a "b"', ledger=tmp_path / "single") as job,
        pyhepmc.open(source) as events,
        pyhepmc.open(tmp_path / "single.hepmc", "w") as out,
    ):
        for event in filter(job.keep, events):
            out.write(event)
    found, expected = read(tmp_path / "single.hepmc"), read(tmp_path / 'a "b".hepmc')
    assert found.names.names == expected.names.names
    np.testing.assert_allclose(found.columns, expected.columns, 1e-5)
    campaign.merge([run.folder / "ledgers/0", tmp_path / "single"], tmp_path / "merged")
    mark = campaign.reweight(
        tmp_path / "merged", tmp_path / "single.hepmc", tmp_path / "final.hepmc"
    )
    assert mark["entries"]["job"] == 'a "b"'


def test_events_unlike_the_pilots_are_refused_and_leave_nothing(run, tmp_path):
    toy = Toy.drawn(300, 32)
    table, names = with_scales(toy)
    harder = Toy(2 * toy.pt, toy.y, toy.phi, toy.mean_signs, toy.weights)
    usual = toy_file(tmp_path / "usual", toy, table, names).read_text()
    cases = {
        "the size of the weights": toy_file(tmp_path / "unit", toy, 1000 * table, names),
        "its weights are not the pilot's": toy_file(tmp_path / "names", toy),
        "its beams are 6800 GeV": saved(tmp_path / "beams", usual.replace("6500", "6800")),
        "σ in ": toy_file(tmp_path / "process", harder, table, names),
        "has a check weight": run.folder / "kept/0.hepmc",
    }
    for words, source in cases.items():
        with pytest.raises(CresvalError, match=words):
            filtered(run, source, tmp_path / "out")
        assert not list(tmp_path.glob("out/*"))


def test_events_with_more_digits_than_the_pilots_are_like_them(run, tmp_path):
    def with_exact_energy(line):
        fields = line[0].split()
        fields[7] = repr(float(np.linalg.norm(np.array(fields[4:7], float))))
        return " ".join(fields)

    text = re.sub(r"(?m)^P .* 1$", with_exact_energy, (run.folder / "in/0.hepmc").read_text())
    filtered(run, saved(tmp_path / "exact.hepmc", text), tmp_path)
    kept, usual = (
        read(path).weights for path in (tmp_path / "a.hepmc", run.folder / "kept/0.hepmc")
    )
    assert len(kept) == pytest.approx(len(usual), rel=0.2)


def test_a_killed_job_leaves_no_ledger(run, tmp_path):
    ledger = shutil.copy(run.folder / "ledgers/0", tmp_path / "ledger")
    command = [
        *CRESVAL,
        "campaign",
        "filter",
        run.model,
        "-",
        "-o",
        "-",
        "--job",
        "job/0",
        "--ledger",
        ledger,
    ]
    with (
        (tmp_path / "out").open("wb") as out,
        subprocess.Popen(command, stdin=subprocess.PIPE, stdout=out) as job,
    ):
        job.stdin.write((run.folder / "in/0.hepmc").read_bytes()[:-5000])
        job.stdin.flush()
        while job.poll() is None and (tmp_path / "out").stat().st_size < 10_000:
            time.sleep(0.05)
        job.kill()
    assert (job.returncode, ledger.exists()) == (-signal.SIGKILL, False)


def test_what_merge_and_reweight_refuse(run, cli, tmp_path):
    first, data = run.folder / "ledgers/0", (run.folder / "ledgers/1").read_bytes()
    campaign.train(run.folder / "in/0.hepmc", tmp_path / "model", stage="showered")
    names = {"job": "job/1", "ledger": tmp_path / "foreign"}
    campaign.filter(
        tmp_path / "model", run.folder / "in/1.hepmc", tmp_path / "foreign.hepmc", **names
    )
    cases = {
        "given twice": shutil.copy(first, tmp_path / "copy"),
        "damaged or cut off": saved(tmp_path / "cut", data[:-100]),
        "its digest is wrong": saved(
            tmp_path / "bit", data[:9000] + bytes([data[9000] ^ 1]) + data[9001:]
        ),
        "has format 2": saved(tmp_path / "later", data.replace(b"ledger 1", b"ledger 2", 1)),
        "different models": tmp_path / "foreign",
        "is no ledger": run.model,
    }
    for words, ledger in cases.items():
        said = cli("campaign", "merge", first, ledger, "-o", "out", status=2).err
        assert (words in said, str(ledger) in said) == (True, True)
    # The same name, but other events.
    campaign.filter(
        run.model,
        run.folder / "in/2.hepmc",
        tmp_path / "again.hepmc",
        job="job/1",
        ledger=tmp_path / "l",
    )
    sources = {
        "another model": "foreign.hepmc",
        "not the events that the ledger": "again.hepmc",
        "bears no mark": run.folder / "in/0.hepmc",
    }
    for words, source in sources.items():
        assert (
            words
            in cli("campaign", "reweight", run.folder / "merged", source, "-o", "new", status=2).err
        )
        assert not (tmp_path / "new").exists()
    mine = saved(tmp_path / "mine", "mine")
    for step in (
        ("filter", run.model, run.folder / "in/0.hepmc", "--job", "a", "--ledger", "a"),
        ("train", run.folder / "in/0.hepmc"),
    ):
        cli("campaign", *step, "-o", mine, status=2)
    assert mine.read_text() == "mine"


def test_jobs_can_be_lost_and_added_and_an_odd_one_is_named(run, tmp_path):
    ledgers = [run.folder / f"ledgers/{job}" for job in (2, 0, 1)]
    campaign.merge(ledgers[:2], tmp_path / "out")
    with pytest.raises(CresvalError, match="whose ledger is not in"):
        campaign.reweight(tmp_path / "out", run.folder / "kept/1.hepmc", tmp_path / "new.hepmc")
    toy = Toy.drawn(EVENTS, 33)
    table, names = with_scales(toy)
    # Too few to stop the job, which has only the small pilot to go by.
    table[:500] = np.abs(table[:500])
    filtered(run, toy_file(tmp_path / "in.hepmc", toy, table, names), tmp_path, "odd")
    results = campaign.merge(
        [*(run.folder / "ledgers").iterdir(), tmp_path / "odd.ledger"], tmp_path / "out"
    )
    (warning,) = (text for text in results.to_dict()["warnings"] if "stands out" in text)
    assert ("'odd'" in warning, "the sign of the weights" in warning) == (True, True)
    assert len(list(tmp_path.glob("out/weights/*"))) == JOBS + 1


@pytest.mark.slow
def test_the_weights_depend_neither_on_the_order_of_the_ledgers_nor_on_dask(run, tmp_path):
    ledgers = sorted((run.folder / "ledgers").iterdir(), reverse=True)
    campaign.merge(ledgers, tmp_path, resources=cresval.Resources(workers=2))
    for path in run.folder.glob("merged/weights/*"):
        assert (tmp_path / "weights" / path.name).read_bytes() == path.read_bytes()


ANALYSIS = """
from cresval import Analysis, Histogram

class MINE(Analysis):
    def book(self):
        return {"phi": Histogram([-3.2, -1, 0, 1, 3.2])}

    def analyse(self, events, fill):
        fill("phi", events.leptons().phi)
"""


def test_a_users_analysis_travels_beside_the_model(run, cli, tmp_path):
    analysis = saved(tmp_path / "home/mine.py", ANALYSIS)
    said = cli(
        "campaign",
        "train",
        run.folder / "pilot.hepmc",
        "-o",
        "site/model",
        "-A",
        analysis,
        "--stage",
        "showered",
    )
    assert "Expect a gain of 3." in said.out
    assert b"def analyse" not in (tmp_path / "site/model").read_bytes()
    job = (
        "campaign",
        "filter",
        "site/model",
        run.folder / "in/0.hepmc",
        "-o",
        "a.hepmc",
        "--job",
        "a",
        "--ledger",
        "site/a",
    )
    analysis.unlink()
    assert "mine.py as it was" in cli(*job, status=2).err
    saved(tmp_path / "site/mine.py", ANALYSIS)
    cli(*job)
    found = campaign.merge(tmp_path / "site/a", tmp_path / "out").histograms()["/MINE/phi"]
    expected = cresval.analyse(run.folder / "in/0.hepmc", analyses=str(tmp_path / "site/mine.py"))
    np.testing.assert_allclose(found.values(), expected["/MINE/phi"].values())


def test_a_model_and_a_ledger_of_format_1(tmp_path):
    stored, (_, source) = DATA / "format1-campaign", toy_job(tmp_path / "in.hepmc", 0, 300)
    campaign.filter(
        stored / "model", source, tmp_path / "kept.hepmc", job="a", ledger=tmp_path / "ledger"
    )
    np.testing.assert_allclose(
        read(tmp_path / "kept.hepmc").columns, read(stored / "kept.hepmc.zst").columns, 1e-4
    )
    campaign.reweight(stored / "merged", stored / "kept.hepmc.zst", tmp_path / "final.hepmc")
    assert read(tmp_path / "final.hepmc").weights.sum() == pytest.approx(read(source).weights.sum())
    found = campaign.merge(stored / "ledger", tmp_path / "out").histograms()
    expected = cresval.analyse(source)["/GENERIC/jet1_pt"]
    np.testing.assert_allclose(found["/GENERIC/jet1_pt"].values(), expected.values())


def test_one_job_alone_is_warned_of(run, cli):
    said = cli("resample", run.folder / "in/0.hepmc", "-o", "out", "--resampler", "learned").err
    assert ("one job of many" in said, "cannot vouch" in said) == (True, True)
