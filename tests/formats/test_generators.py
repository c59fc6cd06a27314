"""Files as generators write them, and our output as other programs read it."""

import bz2
import gzip
import json
import re
import zlib
from collections import Counter

import lz4.frame
import numpy as np
import pytest
from helpers import (
    CHECK,
    DATA,
    RELATIVE,
    assert_same_events,
    lhe,
    process,
    program,
    read,
    records_of,
    require,
    saved,
)

import cresval
from cresval.formats.compression import Compression
from cresval.formats.weights import WeightNames

CASES = DATA / "cases"
WIDE = ["--max-cell-size", "1e4", "-p", "1"]


def info(cli, path, *options):
    run = cli("info", path, "--json", *options)
    return json.loads(run.out), run.err


def test_the_nominal_weight_is_found_announced_and_can_be_chosen(cli, tmp_path):
    found, said = info(cli, CASES / "nominal-merging.hepmc")
    assert found["sum_weights"] == pytest.approx(50)
    assert "'Weight_MERGING=0.000' is taken" in said
    found, said = info(cli, CASES / "two-nominal-names.hepmc")
    assert (found["negative_fraction"], said) == (0.25, "")
    found, _ = info(cli, CASES / "two-nominal-names.hepmc", "--nominal", "0")
    assert found["weight_roles"] == {"Default": "variation", "0": "nominal"}
    assert found["sum_weights"] == pytest.approx(
        read(CASES / "two-nominal-names.hepmc").columns[:, 1].sum()
    )
    assert (
        "Did you mean 'Default'"
        in cli("info", CASES / "two-nominal-names.hepmc", "--nominal", "Defalt", status=2).err
    )


@pytest.mark.parametrize(
    ("names", "nominal", "band"),
    [
        (["EXTRA__MEWeight", "MUR0p5_MUF1", "MUR1_MUF1"], 2, [1]),
        (["AUX_MUR=2.0_MUF=1.0", "AUX_DYN_SCALE=2_MUR=2.0", "Baseline", "isr:muRfac=2"], 2, [0]),
        (["nominal", "ME_ONLY_MUR2_MUF1", "MUR2_MUF1_PDF303200", "MUR2_MUF1_PDF91400"], 0, [2]),
        (
            ["0", " muR=0.20000E+01 muF=0.10000E+01 ", "renscfact=0.5d0", "1muF_1muR", "2muF_1muR"],
            0,
            [1, 2, 4],
        ),
        (
            [
                "Weight",
                "dyn=-1 muR=2",
                "dyn=1 muR=2",
                "scale_variation_muR_0.5 dyn=-1",
                "mur2=8315",
            ],
            0,
            [1, 3],
        ),
    ],
)
def test_spellings_of_roles(names, nominal, band):
    found = WeightNames.of(names)
    assert (found.nominal, found.having("scale variation")) == (
        nominal,
        tuple(names[i].strip() for i in band),
    )


@pytest.mark.parametrize(
    "name", ["aux-variations.hepmc", "powheg-comment-weights.lhe", "weight-tags.lhe"]
)
def test_variations_are_averaged_and_keep_their_sums(name, cli, tmp_path):
    cli("resample", CASES / name, "-o", "out", *WIDE)
    before, after = read(CASES / name).columns, read(tmp_path / "out" / name).columns
    assert before.shape[1] > 1
    assert np.all((before != after).sum(axis=0) > 2)
    np.testing.assert_allclose(after.sum(axis=0), before.sum(axis=0), rtol=1e-12)
    pattern = {"p": rb"#new weight\S* (\S+) 2\.0", "w": rb'name="up">([^<]+)'}.get(name[0])
    if pattern:
        values = np.array(re.findall(pattern, (tmp_path / "out" / name).read_bytes()), float)
        np.testing.assert_array_equal(values, after[:, 1])


def band_of(path):
    study = {"sample": path, "variants": {"a": {"preset": "cres", "max_cell_size": 1}}}
    found = cresval.run_study(study).to_dict()["original"]["histograms"]["/GENERIC/n_jet"]
    return np.sum(found["scale_band"], axis=1) / np.sum(found["sumw"])


@pytest.mark.parametrize(
    "name", ["band-extra-weights.hepmc", "scale-factor-first.lhe", "scale-in-attributes.lhe"]
)
def test_the_scale_band(name, tmp_path):
    assert band_of(CASES / name) == pytest.approx([0.9, 1.1], abs=0.03)
    escaped = re.sub(rb"<(/?weight[^>]*)>", rb"&lt;\1&gt;", (CASES / name).read_bytes())
    assert band_of(saved(tmp_path / name, escaped)) == pytest.approx(band_of(CASES / name))


def test_single_coupling_orders_are_no_part_of_the_band(shared):
    assert band_of(CASES / "band-coupling-orders.lhe") == pytest.approx([0.9, 1.1])
    tops = read(shared / "samples/ttbar-lhe/ttbar.lhe.gz")
    band = tops.columns[:, tops.names.columns(tops.names.having("scale variation"))].sum(axis=0)
    # MadGraph's figures are for the whole run, of which these are the first events.
    assert np.array([band.min(), band.max()]) / tops.weights.sum() == pytest.approx(
        [0.881, 1.101], abs=0.005
    )


def test_a_band_that_rests_on_a_guess_says_so():
    guessed = WeightNames.of(["Weight", "dyn=3 muR=2", "dyn=1 muR=2"])
    assert "more than one central scale. The band takes those of the first, 3" in guessed.remarks[0]
    after_pythia = WeightNames.of(["Weight", "AUX_tag=_40200_muR=2", "AUX_tag=_0_muR=2"])
    assert after_pythia.having("scale variation") == ("AUX_tag=_0_muR=2",)
    assert after_pythia.remarks == []


def test_herwigs_multiplicities_in_a_weights_name(cli, tmp_path):
    found, said = info(cli, CASES / "herwig-fxfx.hepmc")
    assert (found["events"], found["sum_weights"], found["cross_section"]) == (40, 14, 600)
    assert said == ""
    both = [CASES / "herwig-fxfx.hepmc", CASES / "herwig-one-class.hepmc"]
    cli("resample", *both, "-o", "out", "--max-cell-size", 1e4, "-w", 0.9, "--discard-weightless")
    for source in both:
        written = read(tmp_path / "out" / source.name)
        assert len(written.weights) < 40
        assert {*map(tuple, written.columns[:, 1:])} == {(13000, -999)}
    assert len(set(re.findall("np -1 .", (tmp_path / "out" / both[0].name).read_text()))) == 3


def test_herwigs_notes_that_differ_in_every_event(tmp_path):
    text = (CASES / "herwig-one-class.hepmc").read_text().replace("-999.0", "-333")
    numbers = iter(range(100))
    text = re.sub("np -1 0", lambda _: f"pt_clust_3='{next(numbers)}.5'", text)
    found = read(saved(tmp_path / "a.hepmc", text))
    assert_same_events(found, read(CASES / "herwig-one-class.hepmc"))
    assert list(found.names.roles.values()) == ["nominal", "bookkeeping", "bookkeeping"]


def test_a_variation_that_never_varies_is_pointed_out(cli, tmp_path):
    text = (CASES / "herwig-one-class.hepmc").read_text().replace("ecom", "sqrts")
    _, said = info(cli, saved(tmp_path / "a.hepmc", text))
    assert "'sqrts' is taken as a variation, but it is 13000 in every record" in said


def test_lheh5_without_trials(cli, tmp_path):
    source = CASES / "lheh5-no-trials.h5"
    cli("resample", source, "-o", "out", *WIDE)
    found, said = info(cli, source)
    assert (found["events"], found["negative_records"], found["cross_section"]) == (40, 8, 600)
    assert said == ""
    found, _ = info(cli, tmp_path / "out" / source.name)
    assert (found["negative_records"], found["sum_weights"]) == (0, pytest.approx(24000))


def test_the_scale_band_of_a_real_madgraph_file(shared):
    assert band_of(shared / "public/lhe/madgraph-3.5.8-jj.lhe.gz") == pytest.approx(
        [0.657, 1.510], abs=2e-3
    )


def test_what_looks_like_a_weight_and_stays_is_named(cli, tmp_path):
    said = cli("resample", CASES / "powheg-comment-weights.lhe", "-o", "out", *WIDE).err
    assert ("#rwgt" in said, "#new" in said) == (True, False)
    text = (
        (CASES / "weight-tags.lhe").read_bytes().replace(b"</event>", b"<mgrwt>1</mgrwt></event>")
    )
    assert "<mgrwt>" in cli("resample", saved(tmp_path / "a.lhe", text), "-o", "out", *WIDE).err
    text = (
        (CASES / "aux-variations.hepmc")
        .read_bytes()
        .replace(b"U GEV MM\n", b"U GEV MM\nA 0 lhe_weight 3\n")
    )
    assert (
        "lhe_weight" in cli("resample", saved(tmp_path / "a.hepmc", text), "-o", "out", *WIDE).err
    )


def test_cross_sections_that_disagree(cli, shared):
    for path, value, words in (
        (CASES / "sherpa-trials.lhe", 154.8, "trials"),
        (shared / "public/lhe/sherpa-3.0.1-eejjj.lhe", 206.6, "placeholder"),
        (CASES / "xsecup-vs-mean.lhe", 66.7, "760 pb and disagrees"),
    ):
        found, said = info(cli, path)
        assert found["cross_section"] == pytest.approx(value, abs=0.05)
        assert words in said


def pythia_for(path, *settings, matching=False):
    try:
        import pythia8mc
    except ImportError:
        require(False, "needs pythia8mc")
    pythia = pythia8mc.Pythia("", False)
    for setting in ("Beams:frameType = 4", f"Beams:LHEF = {path}", "Print:quiet = on", *settings):
        assert pythia.readString(setting)
    if matching:
        pythia.setUserHooksPtr(pythia8mc.JetMatchingMadgraph())
    assert pythia.init()
    return pythia


def weights_in_pythia(path):
    pythia, weights = pythia_for(path, "PartonLevel:all = off", "Check:event = off"), []
    while pythia.next():
        weights.append(pythia.infoPython().weightValueVector())
    return np.array(weights), pythia.infoPython().sigmaGen() * 1e9


@pytest.mark.parametrize("strategy", [-3, -4])
def test_weights_of_one_are_not_taken_for_pb_once_they_change(strategy, check, cli, tmp_path):
    records = [
        (number, [-1.0 if number % 4 == 0 else 1.0], particles)
        for number, (_, _, particles) in enumerate(records_of(check))
    ]
    source = saved(tmp_path / "a.lhe", lhe(records, cross_section=10, strategy=strategy))
    cli("resample", source, "-o", "out", *WIDE)
    weights = read(tmp_path / "out/a.lhe").weights
    assert len(set(np.abs(weights))) > 1
    assert weights.mean() == pytest.approx(10)
    found, said = info(cli, tmp_path / "out/a.lhe")
    assert (found["cross_section"], said) == (pytest.approx(10), "")


@pytest.mark.parametrize("thinned", [[], ["-w", 400, "--discard-weightless"]])
@pytest.mark.parametrize(
    ("name", "value"), [("event-norm-sum.lhe", 50), ("sherpa-trials.lhe", 154.8)]
)
def test_the_header_is_true_of_the_written_events(name, value, thinned, cli, tmp_path):
    thinned = thinned and ["-w", np.abs(read(CASES / name).weights).max(), thinned[2]]
    cli("resample", CASES / name, "-o", "out", *WIDE, *thinned)
    path = tmp_path / "out" / name
    weights, text = read(path).weights, path.read_text()
    first, row = (line.split() for line in text.split("<init>")[1].splitlines()[1:3])
    assert first[8] == "-4"
    assert (weights.mean(), float(row[0])) == pytest.approx((value, value), abs=0.05)
    assert float(row[2]) == pytest.approx(np.abs(weights).max())
    found, said = info(cli, path)
    assert (found["cross_section"], said) == (pytest.approx(value, abs=0.05), "")
    if "xsecinfo" in text:
        stated = dict(re.findall(r'(\w+)="([^"]*)"', text))
        assert (int(stated["neve"]), float(stated["maxweight"])) == (
            len(weights),
            pytest.approx(np.abs(weights).max()),
        )
        assert (stated["negweights"] == "yes") == (weights.min() < 0)
        assert (stated["varweights"] == "yes") == (np.ptp(np.abs(weights)) > 1e-9)
        assert re.search(rf"\s{len(weights)} = nevents\s+average = event_norm", text)
    results = cresval.compare(
        CASES / name, path, tolerances={"max_pull": 1e9, "min_events": 1}
    ).to_dict()
    assert results["variants"]["after"]["cross_section"] == pytest.approx(value, abs=0.05)


@pytest.mark.parametrize("thinned", [[], ["-w", 100, "--discard-weightless"]])
def test_pythia_gets_finite_variations_where_weights_cancel(thinned, cli, tmp_path):
    source = CASES / "zero-mean-cells.lhe"
    cli("resample", source, "-o", "out", *WIDE, *thinned)
    (before, stated), (after, cross_section) = map(
        weights_in_pythia, (source, tmp_path / "out" / source.name)
    )
    assert (before.shape[1], np.abs(after[:, 0]).min() < 1e-9 or bool(thinned)) == (2, True)
    np.testing.assert_allclose(after.mean(axis=0), before.mean(axis=0), rtol=1e-9)
    assert cross_section == pytest.approx(stated)


def class_sums(path):
    text = gzip.decompress(path.read_bytes()).decode() if path.suffix == ".gz" else path.read_text()
    sums = Counter()
    for attributes, number, weight in re.findall(r"<event([^>]*)>\s*\d+\s+(\d+)\s+(\S+)", text):
        sums[attributes, number] += float(weight)
    return dict(sums)


@pytest.mark.parametrize("memory", ["1GB", "300kB"])
def test_the_classes_of_a_merged_sample_keep_their_sums(memory, shared, cli, tmp_path):
    for source, size in (
        (CASES / "fxfx-multiplicities.lhe", 1e4),
        (shared / "public/lhe/madgraph-2.2.1-Z-fxfx.lhe.gz", 25),
    ):
        job = ["resample", source, "--max-cell-size", size, "--memory", memory, "-o"]
        cli(*job, "apart")
        assert class_sums(tmp_path / "apart" / source.name) == pytest.approx(class_sums(source))
        cli(*job, "crossed", "--cross-processes")
        for folder, misses in (("apart", False), ("crossed", True)):
            said = str(cresval.compare(source, tmp_path / folder / source.name))
            assert (
                bool(re.search(r"cross section of process \d, npNLO = \d changed", said)) == misses
            )


def test_the_cross_section_after_pythias_merging_veto_stays(shared, cli, tmp_path):
    source = shared / "public/lhe/madgraph-2.2.1-Z-fxfx.lhe.gz"
    for folder, options in (("apart", []), ("crossed", ["--cross-processes"])):
        cli(
            "resample",
            source,
            "--max-cell-size",
            25,
            "-o",
            folder,
            "--compression",
            "none",
            *options,
        )
    apart, crossed = (next((tmp_path / folder).iterdir()) for folder in ("apart", "crossed"))
    matching = "merge = on", "scheme = 1", "setMad = off", "doFxFx = on", "qCut = 20", "qCutME = 10"
    matching += "nJetMax = 2", "coneRadius = 1", "etaJetMax = 1000", "jetAlgorithm = 2"
    settings = "PartonLevel:MPI = off", "HadronLevel:all = off", "Check:event = off"
    pythia = pythia_for(
        apart, *settings, *(f"JetMatching:{setting}" for setting in matching), matching=True
    )
    before, passed = read(source), []
    while not pythia.infoPython().atEndOfFile():
        if pythia.next() and pythia.infoPython().weight():
            passed.append(pythia.infoPython().nTried() - 1)
    assert 3000 < len(set(passed)) == len(passed) < 9500
    pulls = []
    for path in (apart, crossed):
        changes = read(path).weights - before.weights
        survives = np.isin(np.arange(len(changes)), passed)
        pulls.append(changes[survives].sum() / np.sqrt(survives.var() * np.sum(changes**2)))
    assert abs(pulls[0]) < 3 < abs(pulls[1])


def test_thinning_keeps_the_classes_too(shared, cli, tmp_path):
    source = shared / "public/lhe/madgraph-2.2.1-Z-fxfx.lhe.gz"
    cli("resample", source, "--max-cell-size", 25, "-o", "out", "-w", 5394, "--discard-weightless")
    thinned = tmp_path / "out" / source.name
    share = len(read(thinned).weights) / 10_000
    assert share < 0.95
    assert class_sums(thinned) == pytest.approx(
        {key: total * share for key, total in class_sums(source).items()}
    )
    assert "cross section" not in str(cresval.compare(source, thinned)).split("after: ")[1]


@pytest.mark.parametrize(
    ("name", "first_member"),
    [
        ("gzip", lambda: zlib.decompressobj(31)),
        ("gzip_9", lambda: zlib.decompressobj(31)),
        ("bzip2_1", bz2.BZ2Decompressor),
        ("lz4", lz4.frame.LZ4FrameDecompressor),
    ],
)
def test_pieces_make_one_member(name, first_member):
    random = np.random.default_rng(0)
    pieces = [b"", b"aaaab" * 50_000, random.bytes(300_001), b"x", b"", b"12 " * 2_000_000]
    stream, reader = Compression.parse(name).stream(), first_member()
    data = b"".join([stream.start(), *map(stream.join, map(stream.compress, pieces)), stream.end()])
    assert reader.decompress(data) == b"".join(pieces)
    assert (reader.eof, bool(reader.unused_data)) == (True, False)


@pytest.mark.parametrize("compression", ["gzip", "bzip2_1", "lz4", "zstd"])
def test_cres_reads_all_of_our_output(compression, cli, tmp_path):
    cli("resample", CHECK, "-o", "out", "--compression", compression, *RELATIVE)
    (ours,) = (tmp_path / "out").iterdir()
    process(
        program("cres"),
        "-a",
        "anti-kt",
        "-R",
        0.4,
        "-p",
        30,
        "--max-cell-size",
        0,
        "-o",
        "again",
        ours,
    )
    assert len(read(tmp_path / "again" / ours.name).weights) == 19295
