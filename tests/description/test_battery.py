"""The battery's observables against fastjet and plain four-vectors, and the verdict on them."""

import fastjet
import numpy as np
import pytest
from helpers import DATA, ROOT, massless
from toys import TTBAR, Toy, toy_file

import cresval
from cresval.description.battery import Battery
from cresval.description.values import describe
from cresval.formats.batch import Particles
from cresval.formats.registry import open_events
from cresval.stats.window_search import ABSENT


def first_particles(path):
    with open_events(path) as file:
        return next(filter(len, file.batches())).particles


def codes_by_words(battery, particles):
    codes = battery.codes(describe(particles)[1])
    return {one.words: (one, row) for one, row in zip(battery.variables, codes, strict=True)}


def test_its_observables_are_those_that_fastjet_gives():
    particles = first_particles(TTBAR)
    found, wrong = codes_by_words(Battery("showered"), particles), 0
    for record in range(60):
        rows = slice(*particles.offsets[record : record + 2])
        partons = particles.momenta[rows][np.isin(np.abs(particles.pids[rows]), (5, 21))]
        anti_kt = fastjet.JetDefinition(fastjet.antikt_algorithm, 0.4)
        clustered = fastjet.ClusterSequence([fastjet.PseudoJet(*one) for one in partons], anti_kt)
        jets = [
            jet for jet in fastjet.sorted_by_pt(clustered.inclusive_jets(3)) if abs(jet.eta()) < 5
        ]
        tops = particles.resonances.momenta[
            slice(*particles.resonances.offsets[record : record + 2])
        ]
        pair = fastjet.PseudoJet(*tops.sum(axis=0))
        recoil = min(jets, key=lambda jet: (jet + pair).pt())
        light = [fastjet.PseudoJet(*massless(jet.pt(), jet.rap(), jet.phi())) for jet in jets]
        kt = fastjet.ClusterSequence(
            light, fastjet.JetDefinition(fastjet.kt_algorithm, 1.0, fastjet.pt_scheme)
        )
        expected = {
            "abs(Δy) of the hard system and the recoiling jet": abs(pair.rap() - recoil.rap()),
            "the mass of the hardest jet and the third jet": (jets[0] + jets[2]).m()
            if jets[2].pt() > 15
            else np.nan,
            "the pT balance of the hard system and the hardest jet": (pair + jets[0]).pt()
            / (pair.pt() + jets[0].pt()),
            "the kT scale from 2 to 3 jets": kt.exclusive_dmerge(2) ** 0.5,
        }
        for words, value in expected.items():
            variable, codes = found[words]
            wrong += abs(int(codes[record]) - int(variable.codes(np.array(value)))) > 1
    # The outline is rounded, which can swap two jets that are nearly alike.
    assert wrong <= 2


def test_none_of_them_is_a_feature():
    particles = first_particles(TTBAR)
    features, outline = describe(particles)
    codes = Battery("showered").codes(outline)[: -Battery("showered").slicers]
    rows = [row for row in codes if np.mean(row != ABSENT) > 0.5]
    assert len(rows) > 200
    for row in rows:
        there = np.flatnonzero(row != ABSENT)[:1000]
        table = np.nan_to_num([row[there], *(values[there] for values in features.values())])
        table = table[np.ptp(table, axis=1) > 0]
        order = np.random.default_rng(0).permutation(len(there))
        # Ties are broken at random for the first, and in order for the others.
        ranks = np.vstack(
            [np.lexsort((order, table[0])).argsort(), table[1:].argsort(axis=1).argsort(axis=1)]
        )
        assert np.abs(np.corrcoef(ranks)[0, 1:]).max() < 0.995


@pytest.mark.parametrize("emission", ["soft", "along the beam", "collinear"])
@pytest.mark.parametrize("jets", [0, 1, 2])
def test_at_fixed_order_an_unresolved_parton_changes_none(emission, jets):
    random, count = np.random.default_rng(1), 300

    def drawn(pt, y=0):
        return massless(
            pt * random.uniform(1, 2, count),
            y + random.normal(0, 1, count),
            random.uniform(-3, 3, count),
        )

    def codes(lepton, partons):
        recoil = -(lepton + sum(partons))
        neutrino = massless(np.hypot(*recoil.T[:2]), 0.5, np.arctan2(recoil[:, 1], recoil[:, 0]))
        flat, pids = np.stack([lepton, neutrino, *partons], axis=1), [-11, 12, *[21] * len(partons)]
        offsets, history = len(pids) * np.arange(count + 1), np.zeros(len(pids) * count, np.uint8)
        particles = Particles(offsets, np.tile(pids, count), flat.reshape(-1, 4), history)
        return Battery("fixed-order").codes(describe(particles)[1]).astype(int)

    lepton, partons = drawn(30), [drawn(40) for _ in range(jets)]
    more = [*partons, drawn(1e-4, y=14 * (emission == "along the beam"))]
    if emission == "collinear" and jets:
        more = [*partons[1:], 0.3 * partons[0], 0.7 * partons[0]]
    before, after = codes(lepton, partons), codes(lepton, more)
    assert np.count_nonzero(before != ABSENT) >= count
    assert np.mean(np.abs(after - before) > 1) < 1e-4


@pytest.mark.parametrize(
    ("name", "system"), [("sherpa2-taus", "taus"), ("sherpa2-documented-tops", "tops")]
)
def test_the_hard_system_is_what_the_record_names(name, system):
    features, outline = describe(first_particles(DATA / f"cases/{name}.hepmc.gz"))
    np.testing.assert_allclose(outline["system.mass"], features[f"{system}_mass"], rtol=0.01)
    assert np.all(features[f"{system}_pt"] > 0.01)


@pytest.mark.parametrize("pid", [5, 21])
def test_without_one_the_final_state_gives_it(pid):
    momenta = massless(
        np.array([40.0, 30, 20, 1]), np.array([0, 1, -2, 0.5]), np.array([0, 3, 1.5, -2])
    )
    particles = Particles(
        np.array([0, 4]), np.array([21, pid, pid, 11]), momenta, np.zeros(4, np.uint8)
    )
    pair = fastjet.PseudoJet(*momenta[[1, 2] if pid == 5 else [0, 1]].sum(axis=0))
    assert describe(particles)[0]["strong_mass"] == pytest.approx([pair.m()])


@pytest.mark.renders
def test_a_bias_that_no_feature_shows_is_missed_and_named_and_a_floor_allows_it(tmp_path):
    toy = Toy.drawn(12_000, 51)
    factors = 1 + 0.06 * toy.observables["cos Δφ"]
    factors *= toy.weights.sum() / (factors * toy.weights).sum()
    files = [
        toy_file(tmp_path / name, toy, (toy.weights * one)[:, None])
        for name, one in (("a", 1), ("b", factors))
    ]
    limits = {"bias": 0.1, "histograms": {"*": {"bias": 9}}}
    results = cresval.compare(*files, tmp_path / "out", stage="showered", tolerances=limits)
    assert "the battery finds Δφ of the hardest lepton and the hardest jet" in str(results)
    assert (tmp_path / "out/figures/battery.png").stat().st_size > 10_000
    assert cresval.compare(*files, stage="showered", tolerances=limits | {"bias_floor": 4}).passed


@pytest.mark.slow
def test_the_place_that_the_search_names_holds_its_bias():
    study = {
        "variants": {"a": {"preset": "relative-resonant", "max_cell_size": 0.3}},
        "tolerances": {"bias": 0.33},
    }
    found = cresval.run_study(study, inputs=ROOT / "reference/samples/wj-unit").to_dict()
    search = found["variants"]["a"]["learned_search"]
    assert abs(search["place"]["pull"]) > 0.5 * search["bias"] > 1
