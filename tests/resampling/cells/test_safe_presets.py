"""The safe presets and their options: infrared safety, an event's own records, kept histograms."""

import json

import brute_force
import numpy as np
import pytest
from helpers import CHECK, ROOT, UNTIED, hepmc3, massless, records_of, saved

import cresval
from cresval.analysis.events import Events
from cresval.formats.batch import Particles
from cresval.resampling.cells.resampler import CellResampler

UNIT = ROOT / "reference/samples/wj-unit"


def described(preset, pids, momenta):
    count, size = momenta.shape[:2]
    flat = np.tile(pids, count), momenta.reshape(-1, 4), np.zeros(count * size, np.uint8)
    events = Events(Particles(size * np.arange(count + 1), *flat))
    return CellResampler.model_validate({"preset": preset}).describe(events)


@pytest.mark.parametrize("emission", ["soft", "collinear", "along the beam"])
@pytest.mark.parametrize("neutrino", [12, 14])  # the second is not the lepton's partner
@pytest.mark.parametrize("preset", ["safe-relative", "safe-absolute", "relative-resonant"])
def test_no_soft_or_collinear_parton_moves_a_record(preset, neutrino, emission):
    random, count = np.random.default_rng(4), 300
    shape = 4, count
    pt, y, phi = (
        random.uniform(30, 90, shape),
        random.normal(0, 1, shape),
        random.uniform(0, 7, shape),
    )
    lepton, invisible, jet, extra = massless(pt, y, phi)
    born = np.stack([lepton, invisible, jet], axis=1)
    if emission == "collinear":
        share = random.uniform(0.05, 0.95, (count, 1))
        jet, extra = share * jet, (1 - share) * jet
    else:
        extra = massless(1e-9 * pt[3], y[3] + 21 * (emission != "soft"), phi[3])
    before = described(preset, [-11, neutrino, 21], born)
    after = described(preset, [-11, neutrino, 21, 21], np.stack([lepton, invisible, jet, extra], 1))
    assert before.counts[:, -1].sum() > 100  # W bosons
    same = np.array_equal(before.counts, after.counts) and np.allclose(
        before.coordinates, after.coordinates, atol=1e-5
    )
    assert same == (preset != "relative-resonant" or emission != "along the beam")


def on_a_line(weights, places, **keys):
    momenta = massless(np.full(len(places), 50.0), np.array(places), np.zeros(len(places)))
    ones = np.ones(len(places), int)
    return cresval.resample_arrays(weights, ones, 21 * ones, momenta, **keys).weights


def test_an_events_records_cancel_before_others_take_them(caplog):
    sample = [-1, 1, 1000, -1000], [0.0, -0.08, 0.06, 0.12]
    keys = {"max_cell_size": 0.1, "event_numbers": [1, 2, 3, 3]}
    assert on_a_line(*sample, preset="safe-relative", **keys).tolist() == [0, 0, 0, 0]
    assert np.abs(on_a_line(*sample, preset="relative-resonant", **keys)).max() > 100


@pytest.mark.parametrize("threads", [1, 3])
def test_crowded_cells_use_up_turns(threads):
    random = np.random.default_rng(2)
    places, weights = random.uniform(-2, 2, 700), random.normal(0, 1, 700)
    weights -= places > 0
    table = np.abs(places[:, None] - places)
    found = on_a_line(weights, places, preset="safe-relative", max_cell_size=0.1, threads=threads)
    expected, plain = (
        brute_force.resample(weights, table, 0.1, "largest", skip_crowds=skips)
        for skips in (True, False)
    )
    np.testing.assert_allclose(found, expected, rtol=1e-12, atol=1e-14)
    assert not np.allclose(found, plain)


@pytest.mark.slow
def test_the_slice_is_safe_and_the_papers_preset_is_warned_of(shared):
    variants = {
        preset: {"preset": preset, "max_cell_size": 0.2}
        for preset in ("safe-relative", "relative-resonant")
    }
    variants["thinned"] = variants["relative-resonant"] | {"thin": True}
    study = {"analyses": "CRES_WJETS", "variants": variants, "tolerances": {"bias": 0.33}}
    found = cresval.run_study(study, inputs=shared / "samples/wj-slice.hepmc.zst").to_dict()
    safe, paper, thinned = found["variants"].values()
    assert safe["negative_fraction"] <= 0.452
    assert max(histogram["max_pull"] or 0 for histogram in safe["histograms"].values()) < 3
    for variant in (paper, thinned):
        assert any(miss["histogram"] for miss in variant["verdict"]["misses"])
    warned = [text.partition(":")[0] for text in found["warnings"] if "parted" in text]
    assert warned == ["relative-resonant", "thinned"]


@pytest.mark.parametrize("memory", ["1GB", "1MB"])
def test_kept_histograms_stay_exact_in_every_variation(memory, check, cli, tmp_path):
    records = records_of(check, 2000, (1, lambda i: 1 + np.sin(i) / 2))
    source = saved(tmp_path / "a.hepmc", hepmc3(records, ["Weight", "MUR=2"], 5))
    options = [
        "--preset",
        "safe-absolute",
        "--symmetric",
        "--max-cell-size",
        900,
        "--memory",
        memory,
    ]
    for threads in (1, 3):
        cli(
            "resample",
            source,
            "-o",
            threads,
            *options,
            "-A",
            "CRES_WJETS",
            "--keep",
            "ptW,HT",
            "-t",
            threads,
        )
    assert (tmp_path / "1/a.hepmc").read_bytes() == (tmp_path / "3/a.hepmc").read_bytes()
    before, after = (
        cresval.analyse(sample, analyses="CRES_WJETS") for sample in (source, tmp_path / "1")
    )
    same = {
        path for path in before if np.allclose(before[path].values(), after[path].values(), 1e-8)
    }
    assert {f"/CRES_WJETS/{name}{w}" for name in ("ptW", "HT") for w in ("", "[MUR=2]")} <= same
    assert "/CRES_WJETS/mT" not in same


def test_kept_histograms_earn_no_verdict():
    variant = {"preset": "safe-absolute", "max_cell_size": 300, "keep": "CRES_WJETS/*"}
    study = {"sample": CHECK, "analyses": "CRES_WJETS", "variants": {"a": variant}}
    results = cresval.run_study(study, tolerances={"bias": 0.33, "unbooked_bias": None})
    assert "INCONCLUSIVE" in str(results)
    assert "Kept histograms show nothing" in str(results)


def test_a_first_study_has_the_objects_of_its_events(cli, tmp_path):
    random = np.random.default_rng(0)
    pairs = massless(
        np.full((200, 2), 45.5),
        np.zeros((200, 2)),
        random.uniform(0, 7, (200, 1)) + np.array([0, np.pi]),
    )
    records = [
        (i, [1.0], list(zip((13, -13), pair.tolist(), strict=True))) for i, pair in enumerate(pairs)
    ]
    for name, sample in (("Z", saved(tmp_path / "z.hepmc", hepmc3(records))), ("W", UNTIED)):
        cli("init", name, "--input", sample)
        said = cli(
            "resample",
            "--study",
            f"{name}/study.yaml",
            "--variant",
            "relative",
            "-o",
            name,
            "--json",
        )
        objects = json.loads(said.out)["settings"]["objects"]
        assert (bool(objects["w"]), list(objects["resonances"])) == (
            name == "W",
            ["Z"] if name == "Z" else [],
        )


def test_a_resonance_can_decay_to_a_w_and_a_jet():
    top = {"decays": ["W", "jet"], "mass_window": [100, 400]}
    objects = {"jets": {}, "leptons": {}, "missing": {}, "w": {}, "resonances": {"top": top}}
    assert cresval.analyse(CHECK, objects=objects)["/GENERIC/top_mass"].variances().all()
