"""Each generator keeps its record in another way; the resonances must not depend on that."""

import numpy as np
import pyhepmc
import pytest
from helpers import DATA, saved

from cresval.analysis.events import Events
from cresval.formats.registry import open_events
from cresval.objects.kinematics import masses
from cresval.objects.species import is_visible

CASES = DATA / "cases"
TOPS = CASES / "sherpa2-documented-tops.hepmc.gz"


def resonances(path):
    """The ids and momenta of each record's."""
    with open_events(path) as file:
        found = [batch.particles.resonances for batch in file.batches() if len(batch)]
    return [
        (one.pids[start:stop], one.momenta[start:stop])
        for one in found
        for start, stop in zip(one.offsets, one.offsets[1:], strict=False)
    ]


def events_of(path):
    with pyhepmc.open(path) as file:
        return list(file)


def test_sherpas_tops_are_two_and_have_the_recoil_of_the_shower():
    exact = []
    for (pids, momenta), event in zip(resonances(TOPS), events_of(TOPS), strict=True):
        assert sorted(pids[np.abs(pids) != 15]) == [-24, -6, 6, 24]
        assert np.hypot(*momenta[np.abs(pids) == 6, :2].sum(axis=0)) > 0.1
        before = {p.pid: p.momentum.m() for p in event.particles if p.status == 3}
        exact += [abs(masses(momenta[pids == top])[0] - before[top]) < 1e-4 for top in (6, -6)]
    # No other set of the shower's partons would have the mass to six digits.
    assert np.mean(exact) > 0.8


def test_the_second_listing_of_the_hard_process_changes_nothing(tmp_path):
    events, path = events_of(TOPS), tmp_path / "plain.hepmc"
    assert any(p.status == 20 for event in events for p in event.particles)
    with pyhepmc.open(path, "w", precision=16) as file:
        for event in events:
            for particle in [p for p in event.particles if p.status == 20]:
                particle.pid = 21
            file.write(event)
    for (pids, momenta), (other_pids, others) in zip(
        resonances(TOPS), resonances(path), strict=True
    ):
        np.testing.assert_allclose(momenta[np.argsort(pids)], others[np.argsort(other_pids)])


def test_prompt_taus_are_listed_as_they_decayed():
    path = CASES / "sherpa2-taus.hepmc.gz"
    for (pids, momenta), event in zip(resonances(path), events_of(path), strict=True):
        taus = [p for p in event.particles if abs(p.pid) == 15 and p.status == 2]
        prompt = {p.pid: p.momentum.px for p in taus if abs(p.parents[0].pid) < 100}
        assert sorted(pids) == [-15, 15]
        assert dict(zip(pids, momenta[:, 0], strict=True)) == prompt


def test_herwigs_virtual_bosons_are_left_out():
    for pids, momenta in resonances(CASES / "herwig-virtual-w.hepmc.gz"):
        assert sorted(pids[np.abs(pids) != 15]) == [-24, -6, 6, 24]
        assert masses(momenta[np.abs(pids) == 24]).min() > 20


def test_an_exchanged_boson_and_that_of_a_taus_decay_are_left_out(tmp_path):
    lines = ["P 1 0 2 0 0 90 90 0 4", "P 2 1 24 30 0 40 10 0 11", "P 3 2 15 9 0 0 10 0 2"]
    lines += ["P 4 3 -24 5 0 0 6 0 11", "P 5 4 11 1 0 0 1 0 1"]
    text = "\n".join(["HepMC::Asciiv3-START_EVENT_LISTING", "E 1 4 5", "U GEV MM", *lines, ""])
    ((pids, _),) = resonances(saved(tmp_path / "a.hepmc", text))
    assert pids.tolist() == [15]


def test_dark_matter_is_missing_momentum_and_gets_a_word(cli):
    path = CASES / "dark-matter.hepmc"
    with open_events(path) as file:
        events = Events(next(file.batches()).particles)
    assert {len(jets) for jets in events.jets(min_pt=1, max_eta=None)} == {1}
    assert "52, which counts as neutral and invisible" in cli("info", path).err


@pytest.mark.parametrize(
    ("visible", "pids"),
    [
        (True, [22, 23, 25, 37, 130, 9010221, 1000015, 1000024, 1000993, 1000020040]),
        (False, [12, 18, 32, 35, 39, 51, -52, 1000022, 1000023, 4900111, 5000039, 9900012]),
    ],
)
def test_neutral_particles_of_new_models_are_invisible(visible, pids):
    assert is_visible(np.array(pids)).tolist() == [visible] * len(pids)
