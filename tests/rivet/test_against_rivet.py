"""Rivet's own analyses in cresval, against the `rivet` program."""

import gzip
import json
import os
import shutil
from pathlib import Path

import numpy as np
import plain_rivet
import pytest
from helpers import chromium, hepmc2, hepmc3, lhe, massless, program, read, records_of, saved
from showering import shower

import cresval
from cresval.formats.compression import Compression, decompressed
from cresval.report.formulas import roughly
from cresval.rivet.source import RivetSource

ON_HADRONS = [
    "MC_TTBAR",
    "MC_PARTONICTOPS",
    "MC_JETS",
    "MC_WJETS:LMODE=MU",
    "MC_WINC",
    "MC_KTSPLITTINGS",
    "MC_ELECTRONS",
    "MC_MUONS",
    "CMS_2018_I1662081",
    "ATLAS_2018_I1656578",
]
ON_PARTONS = ["MC_JETS", "MC_WJETS", "MC_WINC", "ATLAS_2011_I925932", "ATLAS_2014_I1319490"]
# MC_WINC leaves this in the units of the weights, which for us are pb.
UNSCALED = ["/MC_WINC/lepton_dsigplus_deta"]
CELLS = {"preset": "absolute", "max_cell_size": "none", "metric": {"split": False}}

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("rivet")]


@pytest.fixture(scope="module")
def rivet():
    return program("rivet")


def named(names):
    return [f"rivet:{name}" for name in names]


def results_in(folder):
    return json.loads((folder / "results.json").read_text())


def unpacked(path, folder):
    with path.open("rb") as file, decompressed(file) as stream:
        return saved(folder / "unpacked.hepmc", stream.read())


@pytest.fixture(scope="module")
def hadrons(rivet, shared, tmp_path_factory):
    """A study of showered top pairs, whose resampled events are written."""
    folder = tmp_path_factory.mktemp("hadrons")
    (events,) = shower(shared / "samples/ttbar-lhe/ttbar.lhe.gz", folder, 1, 40)
    study = {"sample": events, "analyses": named([*ON_HADRONS, "MC_XS"]), "variants": {"a": CELLS}}
    tolerances = {"bias": 0.33, "histograms": {"/MC_JETS/jet_pT_*": {"max_pull": 1e-6}}}
    keys = {
        "write_events": True,
        "tolerances": tolerances,
        "figures": ["/MC_KTSPLITTINGS/log10_d_01"],
    }
    results = cresval.run_study(study, folder / "out", **keys)
    return events, folder / "out", results


def assert_judged_as_rivet_makes_them(results, side, theirs):
    """The verdict rests on results.json's bins, and not on the YODA files."""
    theirs, checked = plain_rivet.values(theirs), 0
    original = results["original"]["histograms"]
    histograms = original if side == "original" else results["variants"][side]["histograms"]
    for path, about in results["rivet"]["objects"].items():
        if about["judged_by"] == "itself" and not any(
            word in path for word in ("ratio", "asymm", "prof", *UNSCALED)
        ):
            widths = np.diff(original[path]["edges"])
            expected = theirs[path][1:][: len(widths)] * widths
            floor = 1e-12 * np.abs(expected).max()
            np.testing.assert_allclose(
                histograms[path]["sumw"], expected, 2e-4, floor, err_msg=path
            )
            checked += 1
    return checked


@pytest.mark.parametrize("side", ["original", "a"])
def test_hadron_level_before_and_after(side, hadrons, tmp_path):
    events, out, _ = hadrons
    events = events if side == "original" else out / "events/a" / events.name
    theirs = plain_rivet.analyse(unpacked(events, tmp_path), ON_HADRONS, tmp_path / "plain.yoda")
    # Both scale variations are among them.
    assert plain_rivet.assert_same(out / f"rivet/{side}.yoda", theirs, UNSCALED) > 1000
    results = results_in(out)
    assert assert_judged_as_rivet_makes_them(results, side, theirs) > 150
    assert results["variants"]["a"]["moved_share"] > 0.2


def test_fixed_order_before_and_after(check, tmp_path):
    events = saved(tmp_path / "w.hepmc", hepmc2(records_of(check, 250), cross_section=500))
    variants = {"a": {"preset": "absolute", "max_cell_size": 300, "keep": ["jet_multi_exclusive"]}}
    study = {"sample": events, "analyses": named(ON_PARTONS), "variants": variants}
    cresval.run_study(study, tmp_path / "out", write_events=True, rivet={"ignore_beams": True})
    results = results_in(tmp_path / "out")
    for side, path in (("original", events), ("a", tmp_path / "out/events/a/w.hepmc")):
        theirs = plain_rivet.analyse(path, ON_PARTONS, tmp_path / "plain.yoda", "--ignore-beams")
        assert plain_rivet.assert_same(tmp_path / f"out/rivet/{side}.yoda", theirs, UNSCALED) > 200
        assert assert_judged_as_rivet_makes_them(results, side, theirs) > 80
    after = results["variants"]["a"]["histograms"]
    assert after["/MC_JETS/jet_multi_exclusive"]["kept"]
    assert not any(after["/MC_JETS/jet_multi_exclusive"]["changes"])
    assert any(after["/MC_JETS/jet_pT_1"]["changes"])


def test_what_the_results_say(hadrons):
    _, out, returned = hadrons
    results = results_in(out)
    judged_by = {path: about["judged_by"] for path, about in results["rivet"]["objects"].items()}
    for path in ("/MC_JETS/jet_HT", "/MC_JETS/jet_eta_pmratio_1", "/MC_PARTONICTOPS/t_all_y"):
        assert judged_by[path] == "itself"
    assert judged_by["/MC_PARTONICTOPS/t_all_pT_dfirstlast_prof"] == "itself"
    assert judged_by["/MC_JETS/jet_multi_ratio"] == "other_histograms"
    left_out = {path.removeprefix("/MC_XS/") for path in results["rivet"]["left_out"]}
    assert left_out == {"N", "XS", "pmN", "pmXS"}
    assert any("/MC_XS/pmXS" in warning for warning in results["warnings"])
    assert not [path for path in results["original"]["histograms"] if "/_" in path]
    assert "/MC_WJETS:LMODE=MU/jet_pT_1" in results["original"]["histograms"]
    assert results["original"]["chi2_per_dof_to_data"]["/CMS_2018_I1662081/d01-x01-y01"] > 0
    assert results["provenance"]["versions"]["rivet"].startswith("4.")
    misses = results["variants"]["a"]["verdict"]["misses"]
    assert "/MC_JETS/jet_pT_1" in {miss["histogram"] for miss in misses}
    histograms = returned.histograms("a")
    assert "jet~1" in histograms["/MC_JETS/jet_pT_1"].axes[0].label
    assert "/MC_JETS/jet_multi_ratio[MUR2_MUF2]" in histograms
    assert len(str(returned).splitlines()) < 100


def test_the_page_has_the_worst_first_and_the_rest_folded(hadrons):
    _, out, _ = hadrons
    assert (out / "figures/MC_KTSPLITTINGS_log10_d_01.png").exists()
    assert len(list(out.glob("figures/*.png"))) < 15
    with chromium() as browser:
        page = browser.new_page(viewport={"width": 360, "height": 800})
        page.goto((out / "index.html").as_uri())
        first = page.locator("#histograms .figures > div").first.inner_text()
        assert first.startswith("/MC_JETS/jet_pT_")
        assert "MISS in a" in first
        assert "Judged itself" in first
        groups = page.locator("details.analysis")
        assert groups.count() == len(ON_HADRONS) + 1
        assert "missed" in groups.first.inner_text()
        assert page.locator("svg").count() > 150
        assert page.locator("#histograms svg:visible").count() == 0
        page.evaluate("document.querySelectorAll('details').forEach(one => one.open = true)")
        assert page.evaluate("document.documentElement.scrollWidth") <= 360
        assert "nan" not in "".join(
            page.evaluate("[...document.querySelectorAll('svg')].map(one => one.innerHTML)")
        ).replace("nant", "")
        assert "/MC_XS/N is left out" in page.inner_text("#histograms")
        browser.close()


def test_rivet_mkhtml_takes_the_files(hadrons, tmp_path):
    _, out, _ = hadrons
    files = [out / "rivet/original.yoda", out / "rivet/a.yoda"]
    wanted = "CMS_2018_I1662081/d01-x01-y01"
    # Where it finds LaTeX it wants fonts that few have, so of the system it gets only `cp`.
    (tmp_path / "cp").symlink_to(program("cp"))
    path = {"PATH": f"{Path(program('rivet')).resolve().parent}{os.pathsep}{tmp_path}"}
    options = ["-m", wanted, "-o", "plots", "--offline"]
    plain_rivet.run("rivet-mkhtml", *files, *options, variables=path, cwd=tmp_path)
    assert (tmp_path / f"plots/{wanted}.png").stat().st_size > 10_000


def leading_jets(*arguments, **keys):
    return cresval.analyse(*arguments, analyses="rivet:MC_JETS", **keys)["/MC_JETS/jet_pT_1"]


def test_every_way_to_rivet_gives_the_same(check, tmp_path, caplog):
    records = records_of(check, 60)
    expected = leading_jets(saved(tmp_path / "a.hepmc", hepmc2(records)))
    assert np.count_nonzero(expected.values()) > 20
    in_mev = [(n, w, [(pid, [1000 * x for x in p]) for pid, p in ps]) for n, w, ps in records]
    in_mev = hepmc3(in_mev, unit="MEV").replace(b"6500 6500 0 4", b"6500e3 6500e3 0 4")
    untidy = hepmc3(records).replace(b"\nU ", b"\n# a remark\n\nU\t").replace(b"\n", b"\r\n")
    without_beams = hepmc3(records).replace(b" 2212 0 0 ", b" 21 0 0 ")
    texts = {
        "b.hepmc.gz": Compression.of_name("b.gz").compress(in_mev),
        "untidy.hepmc": untidy,
        "joined.hepmc": hepmc2(records_of(check, 20))
        + hepmc2(records[len(records_of(check, 20)) :]),
        "c.lhe": lhe(records, cross_section=-1).replace(b"\n-1 0.1", b"\n0 0.1"),
        "partons.hepmc": without_beams,
    }
    for name, text in texts.items():
        caplog.clear()
        found = leading_jets(saved(tmp_path / name, text))
        # An LHE file's weights are divided by its number of events.
        factor = found.values().sum() / expected.values().sum() if "lhe" in name else 1
        np.testing.assert_allclose(found.values(), factor * expected.values(), 1e-9, err_msg=name)
        np.testing.assert_allclose(found.variances(), factor**2 * expected.variances(), 1e-9)
        assert ("does not say what collided" in caplog.text) == (name == "partons.hepmc")

    beams = {"beams": {"energies": [3500, 3500]}}
    assert leading_jets(tmp_path / "partons.hepmc", rivet=beams).axes[0].edges[-1] == 7000 / 4


def test_history_reaches_rivet_from_lhe(shared, tmp_path):
    with gzip.open(shared / "samples/ttbar-lhe/ttbar.lhe.gz") as file:
        text = b"</event>".join(file.read(200_000).split(b"</event>")[:-1])
    events = saved(tmp_path / "t.lhe", text + b"</event>\n</LesHouchesEvents>\n")
    tops = cresval.analyse(events, analyses="rivet:MC_PARTONICTOPS", variations="none")
    sample = read(events)
    is_top = np.abs(sample.pids) == 6
    pt, weights = np.hypot(*sample.momenta[is_top, :2].T), np.repeat(sample.weights, 2)
    found = tops["/MC_PARTONICTOPS/t_all_pT"]
    expected = np.histogram(pt, found.axes[0].edges, weights=weights)[0] / weights.sum()
    np.testing.assert_allclose(found.values(), expected, atol=1e-12)


def test_threads_memory_and_dask_change_nothing(check, tmp_path, monkeypatch):
    monkeypatch.setattr("cresval.pipeline.inputs.extraction._SOURCE_CHUNK_BYTES", 2**16)
    records = records_of(check, 200)
    half = len(records_of(check, 100))
    parts = {
        name: {"files": saved(tmp_path / f"{name}.hepmc", hepmc2(some)), "cross_section": size}
        for name, some in (("one", records[:half]), ("two", records[half:]))
        for size in [sum(weights[0] for _, weights, _ in some)]
    }
    study = {"parts": parts, "analyses": ["rivet:MC_JETS", "CRES_WJETS"]}
    study["variants"] = {"a": {"preset": "absolute", "max_cell_size": 100}}
    ways = [{"threads": 1}, {"threads": 3}, {"workers": 1}, {"memory": "300kB"}]
    first, *others = (
        cresval.run_study(study, resources=cresval.Resources(**way)).to_dict() for way in ways
    )
    for other in others:
        for path in ("/MC_JETS/jet_HT", "/MC_JETS/jet_y_pmratio_1", "/CRES_WJETS/HT"):
            found, expected = (one["original"]["histograms"][path] for one in (other, first))
            np.testing.assert_allclose(found["sumw"], expected["sumw"], rtol=1e-9)
            np.testing.assert_allclose(found["variance"], expected["variance"], rtol=1e-9)
    after = [one["variants"]["a"]["histograms"]["/MC_JETS/jet_HT"] for one in (first, others[1])]
    np.testing.assert_allclose(*(one["change_errors"] for one in after), rtol=1e-9)


def test_a_scan_runs_rivet_once(check, tmp_path, monkeypatch):
    seen, observe = [], RivetSource.observe
    monkeypatch.setattr(
        RivetSource, "observe", lambda *given: seen.append(len(given[-1])) or observe(*given)
    )
    records = records_of(check, 200)
    study = {"sample": saved(tmp_path / "w.hepmc", hepmc2(records)), "analyses": "rivet:MC_JETS"}
    scan = cresval.run_scan(study | {"variants": {"a": {"preset": "absolute"}}})
    assert len(scan.tables["scan"].rows) > 3
    assert sum(seen) == len(records)


def test_resample_keeps_a_histogram_and_compare_sees_it(check, cli, tmp_path):
    saved(tmp_path / "w.hepmc", hepmc2(records_of(check, 200), cross_section=500))
    analysis = ["-A", "rivet:MC_JETS"]
    cells = ["--preset", "absolute", "--max-cell-size", "2000", "--keep", "/MC_JETS/jet_HT"]
    cli("resample", "w.hepmc", "-o", "new", *cells, *analysis)
    cli("compare", "w.hepmc", "new", *analysis, "-o", "out", "--max-pull", "1e-6", status=1)
    after = results_in(tmp_path / "out")["variants"]["after"]["histograms"]
    assert after["/MC_JETS/jet_HT"]["max_pull"] < 1e-6 < 0.1 < after["/MC_JETS/jet_y_1"]["max_pull"]
    assert (tmp_path / "out/rivet/after.yoda").exists()


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["-A", "rivet:MC_JET"], "has no analysis 'MC_JET'. Did you mean 'MC_JETS'?"),
        (["-A", "rivet:MC_JETS:R"], "is not like rivet:MC_JETS"),
        (["-A", "MC_JETS"], "write rivet:NAME"),
        (["-A", "rivet:ATLAS_2011_I925932"], "is for p on p at 3500 + 3500 GeV, but "),
        (["-A", "rivet:MC_JETS,rivet:ATLAS_2011_I925932"], "incompatible with the provided beams"),
        (["-A", "rivet:MC_XS,rivet:MC_WEIGHTS"], "no histogram of MC_XS, MC_WEIGHTS can be judged"),
        (["-A", "rivet:MC_JETS", "--rivet", "./nowhere"], "Rivet was not found"),
        (
            ["-A", "rivet:ATLAS_2011_I925932,ATLAS_2011_I925932", "--ignore-beams"],
            "booked both by Rivet and by a Python analysis",
        ),
    ],
)
def test_refusals(arguments, words, check, cli, tmp_path):
    saved(tmp_path / "w.hepmc", hepmc2(records_of(check, 3)))
    assert words in cli("analyse", "w.hepmc", "-o", "a.yoda", *arguments, status=2).err


def test_a_misspelt_histogram_is_placed_in_the_study(check, cli, tmp_path):
    saved(tmp_path / "w.hepmc", hepmc2(records_of(check, 3)))
    text = (
        "sample: w.hepmc\nanalyses: rivet:MC_JETS\nvariants:\n  a: {preset: cres, keep: jet_Ht}\n"
    )
    said = cli("study", saved(tmp_path / "study.yaml", text), status=2).err
    assert "study.yaml, line 4" in said
    assert "no histogram 'jet_Ht' to keep" in said


def test_other_beams_in_a_later_record(check, cli, tmp_path):
    records = records_of(check, 80)
    later = hepmc2(records[-1:]).replace(b"6500", b"4000")
    saved(tmp_path / "w.hepmc", hepmc2(records[:-1]) + later)
    said = cli("analyse", "w.hepmc", "-A", "rivet:MC_JETS", "-o", "a.yoda", status=2).err
    assert f"w.hepmc, record {len(records)}: Rivet says: Event beams mismatch" in said


def test_list_tells_of_rivet(rivet, cli, tmp_path, monkeypatch):
    assert "Any analysis of Rivet 4." in cli("list").out
    old = "def version(): return '3.1.10'\nclass AnalysisHandler: pass\n"
    monkeypatch.setenv("PYTHONPATH", str(saved(tmp_path / "old/rivet.py", old).parent))
    assert "is Rivet 3.1.10, which cannot tell" in cli("list").out
    monkeypatch.setenv("PATH", os.defpath)
    assert shutil.which("rivet") or "Rivet was not found" in cli("list").out


def test_rivets_labels_as_plain_text():
    label = r"$\frac{1}{\sigma}\frac{\mathrm{d}\sigma}{\mathrm{d}m_{t\bar{t}}}$ [GeV$^{-1}$]"
    assert roughly(label) == "1/σ dσ/dm_tt\u0304 [GeV⁻¹]"


def test_a_distortion_that_only_rivet_sees(tmp_path):
    """Each record has one soft hadron, and weight is moved from the pions to the kaons."""
    random, before, after = np.random.default_rng(0), [], []
    for number in range(2000):
        pt, y, phi = (
            [40 + random.exponential(30), 1],
            random.normal(0, 1, 2),
            random.uniform(0, 6, 2),
        )
        jet, soft = massless(np.array(pt), y, phi).tolist()
        pid, factor = (321, 1.3) if number % 2 else (211, 0.7)
        before.append((number, [1.0], [(21, jet), (pid, soft)]))
        after.append((number, [factor], [(21, jet), (pid, soft)]))
    files = saved(tmp_path / "a.hepmc", hepmc3(before)), saved(tmp_path / "b.hepmc", hepmc3(after))
    assert cresval.compare(*files).passed
    results = cresval.compare(*files, analyses=["GENERIC", "rivet:MC_IDENTIFIED"]).to_dict()
    missed = {miss["histogram"] for miss in results["variants"]["after"]["verdict"]["misses"]}
    assert "/MC_IDENTIFIED/MultsStablePIDs" in missed
    assert all(path.startswith("/MC_IDENTIFIED/") for path in missed)


class Halving(cresval.Resampler):
    """Drops every other event at random, which adds as much noise as the sample has."""

    draw: int

    def resample(self, records):
        stays = np.random.default_rng(self.draw).random(len(records.weights)) < 0.5
        return cresval.Resampled(2 * records.weights * stays[np.cumsum(records.event_starts) - 1])


def test_thinning_alone_raises_no_alarm_in_thin_bins(check, tmp_path):
    """At the stated rate of 5 %, more than three alarms in twelve have a chance of 0.2 %."""
    events = saved(tmp_path / "w.hepmc", hepmc2(records_of(check, 1000)))
    variants = {f"draw {draw}": {"resampler": Halving, "draw": draw} for draw in range(12)}
    study = {"sample": events, "analyses": "rivet:MC_JETS", "variants": variants}
    results = cresval.run_study(study, tolerances={"bias": 0.33, "cross_section": None}).to_dict()
    verdicts = [variant["verdict"] for variant in results["variants"].values()]
    assert [verdict["status"] for verdict in verdicts].count("passed") >= 9
    assert all(len(verdict["unjudged"]) < 25 for verdict in verdicts)
