"""`cresval shrink`: what it writes, what it refuses, and what it leaves in its folder."""

import json

import numpy as np
import pytest
from helpers import DATA, ROOT, read, saved
from toys import Toy, toy_file, with_scales

import cresval
from cresval.study.shrinking.folder import ShrinkFolder

ANALYSIS = """
import numpy as np
from cresval import Analysis, Histogram

class MINE(Analysis):
    def book(self):
        return {"phi": Histogram(np.linspace(-3.2, 3.2, 9)), "fine": Histogram(np.arange(20, 900))}

    def analyse(self, events, fill):
        fill("phi", events.leptons().phi)
        fill("fine", events.leptons().pt)
"""


@pytest.fixture(scope="module")
def events(tmp_path_factory):
    toy = Toy.drawn(6000, 21)
    return toy_file(tmp_path_factory.mktemp("toy") / "toy events.hepmc", toy, *with_scales(toy))


def test_the_written_events_are_those_judged_and_the_study_repeats_them(events, cli, tmp_path):
    analysis = saved(tmp_path / "mine.py", ANALYSIS)
    costs = ["--generation-cost", 1, "--simulation-cost", 99]
    said = cli("shrink", events, "-o", "out", "-A", analysis, "--stage", "showered", *costs)
    written = tmp_path / "out/events" / events.name
    left, stored = (
        len(read(written).weights),
        json.loads((tmp_path / "out/results.json").read_text()),
    )
    assert f"{left:,} of 6,000 events to simulate" in said.out
    assert 6000 / left > 3
    assert "1 of the analyses' 2 filled histograms are kept exact" in said.err
    assert len(list(tmp_path.glob("out/figures/[GM]*.pdf"))) == 2
    assert "/MINE/fine</h4>" in (tmp_path / "out/index.html").read_text()
    variant = stored["variants"]["shrunk"]
    assert variant["computing"]["share"] == pytest.approx(0.99 * (1 - left / 6000))
    old, new = (
        cresval.analyse(path, analyses=["GENERIC", str(analysis)]) for path in (events, written)
    )
    for path in ("/MINE/phi", "/MINE/phi[MUR2_MUF2]"):
        np.testing.assert_allclose(new[path].values(), old[path].values(), rtol=1e-9)
    np.testing.assert_allclose(
        new["/GENERIC/jet1_y"].values(), variant["histograms"]["/GENERIC/jet1_y"]["sumw"]
    )
    cli("study", "out/study.yaml", "-o", "again")
    assert (tmp_path / "again/events/shrunk" / events.name).read_bytes() == written.read_bytes()
    cli("resample", "--study", "out/study.yaml", "-o", "unjudged")
    np.testing.assert_allclose(
        read(tmp_path / "unjudged" / events.name).weights, read(written).weights
    )


def test_a_weaker_setting_is_taken_if_it_is_shown_to_be_safe_and_gains_as_much(events, tmp_path):
    def shrunk(bias):
        found = cresval.shrink(
            events, tmp_path, stage="showered", weights_only=True, tolerances={"bias": bias}
        )
        return found.results.to_dict()["variants"]["shrunk"], found.gain

    strongest, most_gain = shrunk(5)
    weaker, gain = shrunk(0.99 * strongest["verdict"]["pooled"]["upper"])
    assert (strongest["strength"], strongest["verdict"]["outcome"]) == (1, "shown")
    assert (weaker["strength"], weaker["verdict"]["outcome"]) == (0.85, "shown")
    assert gain > 0.98 * most_gain


def test_partons_are_never_passed_off_as_safe(events, cli, tmp_path):
    said = cli("shrink", DATA / "cases/fxfx-multiplicities.lhe", "-o", "out", status=1).out
    assert "Shower them and shrink the result" in said
    assert not (tmp_path / "out/events").exists()
    partons = toy_file(tmp_path / "partons.hepmc", Toy.drawn(3000, 22))
    shrunk = cresval.shrink(partons, tmp_path / "out", tolerances={"bias": 5})
    assert (shrunk.results.to_dict()["stage"], shrunk.results.outcome) == (
        "before-shower",
        "not shown",
    )
    assert "what becomes of them in a shower" in str(shrunk)


@pytest.mark.parametrize(
    ("records", "is_positive", "words"),
    [(50, False, "too few"), (3000, True, "no weight is negative")],
)
def test_where_nothing_is_gained_the_events_of_an_earlier_run_go(
    records, is_positive, words, tmp_path
):
    toy = Toy.drawn(records, 24)
    events = toy_file(tmp_path / "a.hepmc", toy, np.ones((records, 1)) if is_positive else None)
    # Only what was made from the same input is replaced.
    cresval.resample_files(events, tmp_path / "out/events", max_cell_size=1)
    ShrinkFolder(tmp_path / "out").write_summary([tmp_path / "out/events/a.hepmc"])
    shrunk = cresval.shrink(events, tmp_path / "out", stage="showered")
    assert (shrunk.passed, shrunk.files, words in shrunk.refusal) == (False, [], True)
    assert not (tmp_path / "out/events").exists()
    assert (tmp_path / "out/index.html").exists() == is_positive


def test_other_peoples_files_are_left_alone(events, cli, tmp_path):
    for name in ("out/events/mine.hepmc", "other/study.yaml"):
        mine = saved(tmp_path / name, "mine")
        assert str(name) in cli("shrink", events, "-o", name.split("/")[0], status=2).err
        assert mine.read_text() == "mine"


def test_an_interrupted_run_resumes_and_leaves_no_report_beside_new_events(
    tmp_path, monkeypatch, caplog
):
    second = toy_file(tmp_path / "26.hepmc", Toy.drawn(2000, 26))
    keys = {"stage": "showered", "resources": cresval.Resources(scratch=tmp_path / "scratch")}
    cresval.shrink(second, tmp_path / "out", weights_only=True, **keys)

    def interrupt(*_):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):  # noqa: PT012
        patch.setattr(cresval.Results, "write", interrupt)
        cresval.shrink(second, tmp_path / "out", **keys)
    assert [path.name for path in (tmp_path / "out/events").iterdir()] == [second.name]
    assert not (tmp_path / "out/index.html").exists()
    monkeypatch.setattr("cresval.numerics.boosting.Trees.fitted", interrupt)
    assert cresval.shrink(second, tmp_path / "out", **keys).passed
    assert (tmp_path / "out/index.html").exists()


@pytest.mark.slow
def test_fixed_order_gets_cells(tmp_path):
    shrunk = cresval.shrink(ROOT / "reference/samples/wjj-lowpt", tmp_path, analyses="CRES_WJETS")
    stored = shrunk.results.to_dict()
    assert (stored["stage"], stored["variants"]["shrunk"]["cells"]["cells"] > 0) == (
        "fixed-order",
        True,
    )
    assert len(read(*shrunk.files).weights) == pytest.approx(79_294 / shrunk.gain, abs=1)
    assert cresval.compare(ROOT / "reference/samples/wjj-lowpt", tmp_path / "events").passed
