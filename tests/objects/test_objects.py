from dataclasses import replace

import fastjet
import numpy as np
import pytest
from helpers import massless

from cresval import Events
from cresval.formats.batch import Particles
from cresval.numerics.arrays import offsets_of
from cresval.objects.definitions import Clustering, Objects
from cresval.objects.jets import cluster, cluster_with_owners

ALGORITHMS = {
    "anti-kt": fastjet.antikt_algorithm,
    "kt": fastjet.kt_algorithm,
    "cambridge-aachen": fastjet.cambridge_algorithm,
}


def record(*particles, ancestry=None):
    """From (pid, pT, y, φ)."""
    pids, *angles = np.array(particles).T
    bits = np.array(ancestry or [0] * len(pids), np.uint8)
    return Events(
        Particles(np.array([0, len(pids)]), pids.astype(np.int32), massless(*angles), bits)
    )


@pytest.mark.parametrize("algorithm", ALGORITHMS)
@pytest.mark.parametrize("radius", [0.4, 1.2])
def test_jets_agree_with_fastjet(algorithm, radius):
    rng = np.random.default_rng(3)
    counts = np.array([0, 1, *rng.integers(2, 6, 150), 40, 300, 900])
    total, offsets = counts.sum(), offsets_of(counts)
    momenta = massless(
        rng.exponential(10, total), rng.normal(0, 1.5, total), rng.uniform(-4, 4, total)
    )
    momenta[:, 3] = np.hypot(momenta[:, 3], rng.choice([0, 1], total))
    events = Events(
        Particles(offsets, np.full(total, 211, np.int32), momenta, np.zeros(total, np.uint8))
    )
    jets = events.jets(algorithm=algorithm, radius=radius, min_pt=5, max_eta=None)
    definition = fastjet.JetDefinition(ALGORITHMS[algorithm], radius)
    for found, particles in zip(jets.tolist(), np.split(momenta, offsets[1:-1]), strict=True):
        expected = []
        if len(particles):
            sequence = fastjet.ClusterSequence(
                [fastjet.PseudoJet(*p) for p in particles], definition
            )
            expected = [
                (j.px(), j.py(), j.pz(), j.e())
                for j in fastjet.sorted_by_pt(sequence.inclusive_jets(5))
            ]
        np.testing.assert_allclose([list(jet.values())[:4] for jet in found], expected, atol=1e-9)


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_collinear_particles_and_those_along_the_beam(algorithm):
    pids = np.full(4003, 211, np.int32)
    momenta = massless(np.ones(4003), np.full(4003, 0.5), np.arange(4003) % 2 * 3.0)
    momenta[-3:] = [[0, 0, 9, 9], [0, 0, -9, 9], [0, 0, 0, 0]]
    events = Events(Particles(np.array([0, 4003]), pids, momenta, np.zeros(4003, np.uint8)))
    assert events.jets(algorithm=algorithm).pt.tolist() == [pytest.approx([2000, 2000])]


def test_prompt_photons_dress_the_nearest_prompt_lepton():
    leptons = [(11, 30, 0, 3.1), (-11, 15, 0.25, 3.1), (13, 50, 2, 0), (13, 40, -2, 0)]
    photons = [(22, 4, 0.1, -3.13), (22, 8, 0.2, 3.1), (22, 16, 0, 3.1), (22, 2, 1, 3.1)]
    events = record(*leptons, *photons, ancestry=[0, 0, 1, 4, 0, 0, 1, 0])
    assert events.leptons().pt.tolist() == [pytest.approx([40, 34, 23], rel=1e-3)]
    assert events.leptons("e", dressing_radius=0).pt.tolist() == [pytest.approx([30])]
    assert events.leptons("mu", prompt=False).pid.tolist() == [[13, 13]]


def test_isolation_and_a_higgs():
    events = record(
        (22, 60, 0, 0), (22, 65, 0, np.pi), (22, 90, 2, 1), (211, 20, 2.1, 1), (12, 99, 0, 0)
    )
    objects = Objects(photons={}, jets={}, resonances={"H": None})
    assert events.objects(objects, "photon").pt.tolist() == [pytest.approx([65, 60])]
    assert events.objects(objects, "H").mass.tolist() == [[pytest.approx(2 * np.sqrt(60 * 65))]]
    assert events.objects(objects, "jet").pt.tolist() == [[pytest.approx(110)]]


def test_a_resonance_is_the_pair_in_the_window_nearest_the_peak():
    events = record((11, 45, 0, 0), (-11, 46, 0, np.pi), (-11, 30, 0, np.pi), (13, 45.2, 0, np.pi))
    wide = {"decays": ["e-", "e+"], "mass_window": [10, 80]}
    objects = Objects(
        leptons={}, resonances={"Z": None, "X": wide, "Y": wide | {"mass_window": [1, 2]}}
    )
    masses = [events.objects(objects, name).mass.tolist()[0] for name in "ZXY"]
    assert masses == [
        [pytest.approx(2 * np.sqrt(45 * 46))],
        [pytest.approx(2 * np.sqrt(45 * 30))],
        [],
    ]


@pytest.mark.parametrize("min_pt", [2, 5, 30])
def test_jets_from_an_earlier_clustering_have_the_same_bits(min_pt):
    random = np.random.default_rng(4)
    offsets = np.append(0, np.cumsum(random.integers(0, 60, 200)))
    count = offsets[-1]
    momenta = massless(random.exponential(8, count), *random.uniform(-3, 3, (2, count)))
    particles = Particles(offsets, np.full(count, 21), momenta, np.zeros(count, np.uint8))
    fresh = replace(particles)
    cluster_with_owners(particles, random.random(count) < 0.99, Clustering(min_pt=5, max_eta=1), 81)
    assert (len(particles.clusterings), len(fresh.clusterings)) == (1, 0)
    chosen, settings = random.random(count) < 0.99, Clustering(min_pt=min_pt, max_eta=2.5)
    found, expected = (cluster(one, chosen, settings, 81) for one in (particles, fresh))
    np.testing.assert_array_equal(found.offsets, expected.offsets)
    np.testing.assert_array_equal(found.momenta, expected.momenta)
