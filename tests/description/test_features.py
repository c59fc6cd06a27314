"""The description of an event, against plain loops, and the guess of a sample's stage."""

import itertools

import fastjet
import numpy as np
import pyhepmc
import pytest
from helpers import CHECK, DATA, ROOT, massless, saved
from toys import TTBAR, W_FXFX, Toy, toy_file

import cresval
from cresval.description.description import Describing
from cresval.description.features import BUILT_IN
from cresval.description.stage import ShowerSigns, guess_stage
from cresval.description.values import describe
from cresval.formats.batch import Particles
from cresval.formats.compression import decompressed
from cresval.formats.registry import open_events


def first_batch(path):
    with open_events(path) as file:
        return next(filter(len, file.batches())), file.holds


def test_top_pairs_are_described_as_fastjet_and_pyhepmc_see_them(tmp_path):
    with TTBAR.open("rb") as file:
        text = decompressed(file).read(100_000)
    path = saved(tmp_path / "tops.hepmc", text[: text.rindex(b"\nE ") + 1])
    found = describe(first_batch(path)[0].particles)[0]
    assert found.keys() <= BUILT_IN.keys()
    with pyhepmc.open(path) as file:
        events = list(itertools.islice(file, 40))
    for number, event in enumerate(events):
        final = [one for one in event.particles if one.status == 1]
        partons = [fastjet.PseudoJet(*one.momentum) for one in final if abs(one.pid) in (5, 21)]
        clustered = fastjet.ClusterSequence(
            partons, fastjet.JetDefinition(fastjet.antikt_algorithm, 0.4)
        )
        pt = sorted(
            (jet.pt() for jet in clustered.inclusive_jets(5) if abs(jet.eta()) < 5), reverse=True
        )
        first, second = (one.momentum for one in event.particles if abs(one.pid) == 6)
        expected = {
            "jet1_pt": pt[0],
            "n_jets30": sum(value >= 30 for value in pt),
            "jets_ht": sum(value for value in pt if value >= 15),
            "soft_ht": sum(value for value in pt if value < 15),
            "n_particles": len(final),
            "tops_pt": (first + second).pt(),
            "tops_mass": (first + second).m(),
            "top1_pt": max(first.pt(), second.pt()),
            "lepton1_pt": next(one.momentum.pt() for one in final if abs(one.pid) in (11, 13)),
        }
        assert {name: found[name][number] for name in expected} == pytest.approx(expected, rel=1e-5)
    assert 1 < found["n_b_jets"].mean() <= 2.2


@pytest.mark.parametrize("emission", ["soft", "along the beam", "collinear"])
def test_an_unresolved_parton_changes_no_feature_that_counts_at_fixed_order(emission):
    random, count = np.random.default_rng(1), 300

    def described(momenta, pids):
        offsets = len(pids) * np.arange(count + 1)
        flat = np.stack(momenta, axis=1).reshape(-1, 4)
        particles = Particles(offsets, np.tile(pids, count), flat, np.zeros(len(flat), np.uint8))
        values = describe(particles)[0]
        description = Describing("fixed-order").settle(
            set(values), ShowerSigns(), None, has_groups=True
        )
        return description.names, description.observable(
            np.array([values[n] for n in description.names])
        )

    def drawn(pt, y=0):
        return massless(
            pt * random.uniform(1, 2, count),
            y + random.normal(0, 1, count),
            random.uniform(-3, 3, count),
        )

    lepton, neutrino, jet = drawn(30), drawn(30), drawn(40)
    names, before = described([lepton, neutrino, jet], [-11, 12, 21])
    extra = {"soft": drawn(1e-4), "along the beam": drawn(1e-4, y=14), "collinear": 0.3 * jet}[
        emission
    ]
    rest = 0.7 * jet if emission == "collinear" else jet
    same_names, after = described([lepton, neutrino, rest, extra], [-11, 12, 21, 5])
    assert names == same_names
    assert len(names) > 20
    np.testing.assert_allclose(after, before, rtol=1e-3, atol=0.1)


@pytest.mark.parametrize(
    ("path", "stage"),
    [
        (TTBAR, "showered"),
        (W_FXFX, "showered"),
        (DATA / "cases/nano-skim.root", "showered"),
        (CHECK, "fixed-order"),
        (ROOT / "reference/samples/wj-unit/wj-unit-0.hepmc.zst", "before-shower"),
        (DATA / "cases/fxfx-multiplicities.lhe", "before-shower"),
    ],
)
def test_the_stage_is_guessed(path, stage):
    batch, format_holds = first_batch(path)
    signs, has_groups = ShowerSigns.of(batch.particles), not batch.event_starts.all()
    assert guess_stage(signs, format_holds, has_groups=has_groups)[0] == stage


FEATURE = """
import awkward as ak

def mine(events):
    return {"lepton_phi": ak.firsts(events.leptons().phi)}
"""


def test_a_users_feature_and_a_stated_stage_are_used(cli, tmp_path):
    toy = Toy.drawn(4000, 1)
    signs = np.where(np.abs(toy.observables["lepton φ"]) < 1, toy.weights, 1)
    events, features = (
        toy_file(tmp_path / "a.hepmc", toy, signs[:, None]),
        saved(tmp_path / "f.py", FEATURE),
    )
    said = cli("resample", events, "-o", "guessed", "--resampler", "learned").err
    assert "the events are taken as" in said
    keys = {"resampler": "learned", "features": str(features)}
    summary = cresval.resample_files(events, tmp_path / "out", stage="fixed-order", **keys)
    assert (next(iter(summary["sign_features"])), summary["stage"]) == ("lepton_phi", "fixed-order")
    assert not any(BUILT_IN[name].group == "soft" for name in list(summary["sign_features"])[1:])

    saved(features, FEATURE.replace("ak.firsts(events.leptons().phi)", "events.leptons().phi"))
    with pytest.raises(
        cresval.CresvalError, match=r"f\.py.*'lepton_phi' needs one number for each"
    ):
        cresval.resample_files(events, tmp_path / "out", **keys)
    with pytest.raises(cresval.CresvalError, match=r"no feature or group 'sotf'.*'soft'"):
        cresval.resample_files(events, tmp_path / "out", resampler="learned", ignore="sotf")
