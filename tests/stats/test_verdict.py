"""The statistics by hand, and the verdicts of `study`, `compare` and `scan`."""

import gzip
import json
import math
import re

import numpy as np
import pytest
from helpers import CHECK, DATA, ROOT, hepmc2, read, records_of, saved

import cresval
from cresval.resampling.cells import maker
from cresval.stats.axes import Axis
from cresval.stats.histogram import Change, Filled
from cresval.stats.scan import Trial, Trials
from cresval.stats.tolerances import Tolerances
from cresval.stats.verdict import Miss, Verdict, judge
from cresval.stats.weights import WeightSums, saving
from cresval.study.tuning import Search

STUDY = {
    "sample": ROOT / "reference/samples/wjj-lowpt",
    "analyses": ["CRES_WJETS"],
    "variants": {"rel": {"preset": "relative-resonant", "max_cell_size": 0.2}},
}


def change(before, variance, after, events=100):
    edges = np.arange(len(before) + 1.0)
    padded = [np.array([50, *inner, 50], float) for inner in (before, variance, after)]
    return Change(
        Filled((Axis(edges),), *padded[:2], events),
        Filled((Axis(edges),), padded[2], padded[1] * 9, events),
    )


def test_measures_by_hand():
    assert change([10, 0, 20], [4, 0, 9], [12, 0, 14]).measures == pytest.approx(
        {
            "chi2_per_dof": 2.5,
            "cumulative_chi2_per_dof": (1 + 16 / 13) / 2,
            "max_pull": 2,
            "relative_change": 0.3,
        }
    )
    sums = WeightSums.of(np.array([5.0, -4, 2]), np.array([True, False, True]))
    assert (sums.negative_fraction, sums.ess_fraction, sums.event_squares) == pytest.approx(
        (4 / 11, 9 / 135, 5)
    )
    assert saving(0.4, 0.25) == pytest.approx(6.25)


def test_limits_per_histogram_and_too_few_entries():
    changes = {
        "/A/x": change([10, 20], [4, 9], [12, 14]),
        "/A/few": change([1], [1], [9], events=3),
    }

    def verdict(histograms=changes, totals=(1, 1), **limits):
        return judge(histograms, totals, Tolerances(**limits), 1e-9)

    (miss,) = verdict(max_pull=1.5).misses
    assert str(miss) == "/A/x: max pull = 2 > 1.5, most in bin 2 [1, 2)"
    assert verdict(max_pull=1.5).outcome.status == "failed"
    lenient = Tolerances(max_pull=1.5, histograms={"A/*": {"max_pull": 3}})
    assert judge(changes, (1, 1), lenient, 0).outcome.status == "passed"
    assert "3 events" in verdict(max_pull=2).unjudged["/A/few"]
    assert verdict({"/A/few": changes["/A/few"]}, max_pull=99).outcome.status == "inconclusive"
    named = Tolerances(max_pull=2, histograms={"/A/few": {"max_pull": 99}})
    assert judge(changes, (1, 1), named, 0).outcome.status == "inconclusive"
    assert verdict(totals=(1, 1.01), max_pull=2).outcome.status == "failed"
    assert judge(changes, (1, 1 + 1e-6), None, 1e-9).remarks


@pytest.mark.parametrize("limit", [3e-4, 0.7, 900, math.inf, 0])
def test_the_scan_widens_until_the_limit_is_bracketed(limit):
    def attempt(size):
        return Trial(
            size,
            0.5 / (1 + size),
            0,
            {},
            Verdict([] if size <= limit else [Miss("/A/x", "bias", 1, 0.33)]),
            False,
        )

    scan = Trials()
    search = Search(attempt, scan)
    search.bracket(1)
    if limit == math.inf:
        assert (scan.largest_passing > 1e6, scan.recommended) == (True, None)
    elif limit:
        assert limit / 1.1 <= scan.recommended <= limit < scan.first_failing
    else:
        assert scan.recommended is None
    search.match(1, 0.1)
    assert scan.matched == pytest.approx(4, rel=0.01)


@pytest.mark.slow
def test_the_recommended_size_is_shown_to_hold_and_the_next_has_an_objection(tmp_path):
    other = {"abs": {"preset": "absolute-resonant", "max_cell_size": 50}}
    study = STUDY | {"variants": STUDY["variants"] | other}
    results = cresval.run_scan(study, tmp_path, scan={"match": "abs"})
    scan = json.loads((tmp_path / "scan.json").read_text())
    assert (results.passed, scan["recommended"]) == (True, results.recommended)
    assert (tmp_path / "figures/scan.pdf").exists()
    trials = {trial["max_cell_size"]: trial for trial in scan["variants"]["rel"]}
    size, matched = scan["recommended"]["rel"], trials[scan["match"]["sizes"]["rel"]]
    assert matched["negative_fraction"] == pytest.approx(
        scan["match"]["negative_fraction"], abs=5e-4
    )
    following = min(tried for tried in trials if tried > size)
    assert (trials[size]["objection"], bool(trials[following]["objection"])) == (None, True)
    for setting, outcome in ((size, "shown"), (following, trials[following]["outcome"])):
        changes = {"variants": {"rel": {"max_cell_size": setting}}, "tolerances": {"bias": 0.33}}
        assert cresval.run_study(STUDY, **changes).outcome == outcome


@pytest.mark.usefixtures("surveyed")
@pytest.mark.parametrize("preset", ["relative-resonant", "safe-absolute"])
@pytest.mark.slow
def test_a_scan_builds_its_trees_once_and_gives_what_studies_give(preset, monkeypatch, tmp_path):
    built, build = [], maker.build_tree
    monkeypatch.setattr(maker, "build_tree", lambda *a: built.append(a[2][0]) or build(*a))
    study = STUDY | {"variants": {"scanned": {"preset": preset}}}
    cresval.run_scan(study, tmp_path)
    trials = json.loads((tmp_path / "scan.json").read_text())["variants"]["scanned"]
    assert len(trials) > 4
    assert len(built) == len(set(built)) > 0
    for trial in (trials[0], *trials[-3:]):
        changes = {"scanned": {"max_cell_size": trial["max_cell_size"]}}
        alone = cresval.run_study(study, variants=changes).to_dict()["variants"]["scanned"]
        # A scan also stores features, so its segments differ, and with them the order of sums.
        for key in ("negative_fraction", "ess_fraction"):
            assert alone[key] == pytest.approx(trial[key], rel=1e-13, abs=0)


def test_diagnostics_add_up():
    found = cresval.run_study(STUDY).to_dict()
    variant = found["variants"]["rel"]
    cells = variant["cells"]
    assert sum(cells["radii"]["counts"]) == sum(cells["members"]["counts"]) == cells["cells"]
    assert 0 < cells["stayed_negative"] < cells["cells"]
    assert (
        sum(of_class["records"] for of_class in variant["classes"].values())
        == found["original"]["records"]
    )
    before, after = (
        np.array(s["histograms"]["/CRES_WJETS/HT"]["negative_fractions"])
        for s in (found["original"], variant)
    )
    assert np.mean(after) < np.mean(before) < 0.5
    assert variant["saving"] == pytest.approx(
        saving(found["original"]["negative_fraction"], variant["negative_fraction"])
    )


def test_compare_passes_a_careful_resampling_even_with_dropped_records(cli, tmp_path):
    careful = [
        "--preset",
        "relative-resonant",
        "--max-cell-size",
        0.01,
        "-w",
        1e-4,
        "--discard-weightless",
    ]
    cli("resample", CHECK, "-o", "after", *careful)
    said = cli("compare", CHECK, "after", "-A", "CRES_WJETS", "-o", "report", "--max-pull", 1).out
    assert "Verdict: PASSED" in said
    found = json.loads((tmp_path / "report/results.json").read_text())
    assert found["variants"]["after"]["records"] < found["original"]["records"]


def test_compare_fails_a_distorted_or_scaled_sample(check, cli, tmp_path):
    records = [(n, [abs(w[0]) ** 0.1], p) for n, w, p in records_of(check, 1500)]
    before = saved(tmp_path / "before", hepmc2(records, cross_section=5))
    harder = [(n, [w[0] * math.hypot(*p[0][1][:2]) / 50], p) for n, w, p in records]
    distorted = saved(tmp_path / "distorted", hepmc2(harder, cross_section=5))
    said = cli(
        "compare", before, distorted, "-A", "CRES_WJETS", "--own-normalisation", status=1
    ).out
    assert re.search(r"/CRES_WJETS/ptW: bias = .* > 0.33 \(p = .*\), most in bin \d+", said)
    scaled = saved(
        tmp_path / "scaled", hepmc2([(n, [w[0] * 1.01], p) for n, w, p in records], cross_section=5)
    )
    results = cresval.compare(before, scaled, analyses=["CRES_WJETS"])
    assert not results.passed
    assert "the total cross section changed from 5 to 5.05" in str(results)


YODA2 = """\
BEGIN YODA_ESTIMATE1D_V3 /A/x
Path: /A/x
Type: Estimate1D
---
Edges(A1): [0.0, 2.0, 3.0]
ErrorLabels: ["stats", "more"]
# value\terrDn(1)\terrUp(1)\terrDn(2)\terrUp(2)
nan\t---\t---\t---\t---
%s\t-0.3\t0.3\t-0.4\t0.4
4.0\t-1.0\t1.0\t---\t---
nan\t---\t---\t---\t---
END YODA_ESTIMATE1D_V3

BEGIN YODA_BINNEDHISTO<S>_V3 /A/cutflow
---
Edges(A1): ["all", "some"]
0 0 0 0 0
90 90 0 0 90
40 40 0 0 40
END YODA_BINNEDHISTO<S>_V3
"""


def test_yoda_2_estimates_and_what_cannot_be_compared(tmp_path):
    lonely = YODA2.replace("/A/", "/B/") % 1
    files = saved(tmp_path / "a.yoda", YODA2 % 5 + lonely), saved(tmp_path / "b.yoda", YODA2 % 6)
    found = cresval.compare(*files).to_dict()
    assert found["variants"]["after"]["histograms"]["/A/x"]["pulls"] == pytest.approx([2, 0])
    assert set(found["not_compared"]) == {"/B/x", "/B/cutflow"}
    # Two errors could be noise, which the files do not tell; eight could not.
    assert found["outcome"] == "not shown"
    assert not cresval.compare(files[0], saved(tmp_path / "c.yoda", YODA2 % 9)).passed
    assert not cresval.compare(*files, tolerances={"chi2_per_dof": 1}).passed
    with pytest.raises(cresval.CresvalError, match="line 1: this object has no END"):
        cresval.compare(files[0], saved(tmp_path / "cut.yoda", YODA2[:150]))


def test_rivets_file_against_ours_after_resampling(cli, tmp_path):
    cli(
        "resample",
        ROOT / "reference/samples/wjj",
        "-o",
        "out",
        "--preset",
        "absolute",
        "--max-cell-size",
        50,
    )
    cli("analyse", "out", "-A", "CRES_WJETS", "-o", "after.yoda.gz")
    files = DATA / "wjj.yoda.gz", tmp_path / "after.yoda.gz"
    assert cresval.compare(*files).passed
    strict = cresval.compare(
        *files, tolerances={"histograms": {"/CRES_WJETS/HT": {"max_pull": 0.5}}}
    )
    assert [
        miss["histogram"] for miss in strict.to_dict()["variants"]["after"]["verdict"]["misses"]
    ] == ["/CRES_WJETS/HT"]
    assert "two YODA files" in cli("compare", files[0], "out", status=2).err


@pytest.mark.parametrize("name", ["rivetexample.yoda.gz", "histo1d_v3.yoda"])
def test_no_object_of_a_real_yoda_file_goes_unmentioned(name, shared):
    path = shared / "public/yoda" / name
    text = gzip.decompress(path.read_bytes()) if name.endswith("gz") else path.read_bytes()
    found = cresval.compare(path, path).to_dict()
    mentioned = {*found["original"]["histograms"], *found["not_compared"], "/_XSEC", "/_EVTCOUNT"}
    assert set(re.findall(r"BEGIN \S+ (\S+)", text.decode())) <= mentioned
    assert found["original"]["histograms"]
    assert not found["variants"]["after"]["verdict"]["misses"]


def test_a_study_writes_the_events_that_it_judged(tmp_path):
    study = STUDY | {
        "sample": CHECK,
        "analyses": [ROOT.as_posix() + "/docs/examples/plugin/cresval_example_plugin.py"],
    }
    cresval.run_study(study, tmp_path, write_events=True)
    expected = np.load(DATA / "check.npz")["relative-resonant@0.2"]
    np.testing.assert_allclose(
        read(tmp_path / "events/rel" / CHECK.name).weights, expected, 1e-6, 1e-12
    )


def test_a_histogram_that_became_nan_fails_and_no_change_is_remarked(tmp_path):
    before, after = (saved(tmp_path / f"{x}.yoda", YODA2 % 5) for x in "ab")
    assert "no bin of any histogram has changed" in str(cresval.compare(before, after))
    text = gzip.decompress((DATA / "wjj.yoda.gz").read_bytes()).decode()
    start = text.index("# xlow", text.index("V2 /CRES_WJETS/HT"))
    broken = re.sub(r"(\n\S+\t\S+\t)\S+", r"\1nan", text[start:], count=1)
    results = cresval.compare(DATA / "wjj.yoda.gz", saved(after, text[:start] + broken), tmp_path)
    assert not results.passed
    assert "/CRES_WJETS/HT: bin 1 [100, 110) has become NaN" in str(results)


def test_a_report_replaces_the_one_before_and_nothing_else(tmp_path):
    users_file = saved(tmp_path / "out/figures/mine.png", "")
    for name in "AB":
        path = saved(tmp_path / "a.yoda", YODA2.replace("/A/", f"/{name}/") % 5)
        cresval.compare(path, path, tmp_path / "out")
    assert {path.name for path in users_file.parent.iterdir()} == {
        "mine.png",
        *(f"B_{name}.{kind}" for name in ("x", "cutflow") for kind in ("pdf", "png")),
    }


def compared_cases(before, after):
    return cresval.compare(*(DATA / f"cases/{name}.yoda" for name in (before, after))).to_dict()


def test_what_real_rivet_runs_hold_is_judged():
    named = compared_cases("only-named-weight", "only-named-weight")
    assert (named["verdict"], "only named weights" in named["warnings"][0]) == ("passed", True)
    assert compared_cases("integer-axis-before", "integer-axis-after")["verdict"] == "failed"
    (miss,) = compared_cases("estimate-before", "estimate-nan")["variants"]["after"]["verdict"][
        "misses"
    ]
    assert miss["measure"] == "not_finite"
    found = compared_cases("total-error-before", "total-error-after")["variants"]["after"]
    assert [histogram["max_pull"] for histogram in found["histograms"].values()] == pytest.approx(
        [1.3], abs=0.01
    )
