"""What a file tells of its stage, and of the top quarks and bosons that decayed."""

import numpy as np
import pytest
from helpers import CHECK, DATA, saved

from cresval.formats.codes import FROM_B_HADRON, FROM_HADRON
from cresval.formats.graph import FINAL
from cresval.formats.registry import open_events

# The first top goes on through a listed vertex and through an implicit one. The Z is stable.
HEPMC3 = """HepMC::Version 3.02.05
HepMC::Asciiv3-START_EVENT_LISTING
E 1 6 10
U MEV MM
P 1 0 2212 0 0 9 9 0 4
P 2 0 2212 0 0 -9 9 0 4
V -1 0 [1,2]
P 3 -1 6 1000 0 0 9000 0 22
P 4 -1 21 0 1 0 1 0 23
V -2 0 [3,4]
P 5 -2 6 2000 0 0 9000 0 44
P 6 5 6 3000 0 0 9000 0 62
P 7 6 24 4000 0 0 9000 0 22
P 8 7 -11 1 0 0 1 0 1
P 9 -1 23 5000 0 0 9000 0 22
P 10 9 23 6000 0 0 9000 0 1
E 2 0 1
U GEV MM
P 1 0 21 1 0 0 1 0 1
E 3 0 1
U GEV MM
P 1 0 -6 7 0 0 9 0 62
HepMC::Asciiv3-END_EVENT_LISTING
"""


@pytest.mark.parametrize("version", [2, 3])
def test_resonances_are_the_last_copies_that_decayed(version, tmp_path):
    path = saved(tmp_path / "a.hepmc", HEPMC3)
    expected = [[6, 24], [], [-6]]
    if version == 2:  # which cannot hold a particle without a vertex
        import pyhepmc

        with pyhepmc.open(path) as file:
            event = next(iter(file))
        path, expected = tmp_path / "b.hepmc", expected[:1]
        with pyhepmc.open(path, "w", format="hepmc2") as file:
            file.write(event)
    pids, px = [], []
    with open_events(path) as file:
        for batch in filter(len, file.batches()):
            found = batch.particles.resonances
            pids += [row.tolist() for row in np.split(found.pids, found.offsets[1:-1])]
            px += found.momenta[:, 0].tolist()
    assert pids == expected
    assert px == [3, 4, 7][: sum(map(len, expected))]


@pytest.mark.parametrize(
    "name",
    [
        "samples/ttbar/ttbar-0.hepmc.zst",
        "samples/ttbar-lhe/ttbar.lhe.gz",
        "samples/w-fxfx-lhe/w-fxfx.lhe.gz",
        "samples/showered/wj-mcatnlo.hepmc3.zst",
        "public/hepmc/showered.hepmc.zst",
    ],
)
def test_resonances_of_the_first_scan_are_those_of_the_graph(name, shared):
    with open_events(shared / name) as file:
        particles = next(file.batches()).particles
    graph = particles.graph()
    is_heavy = np.isin(np.abs(graph.pids), [6, 15, 23, 24, 25]) & (
        graph.ancestry & FROM_HADRON == 0
    )
    expected = graph.select(is_heavy & graph.last_copies & (graph.statuses != FINAL))
    for key in ("offsets", "pids", "momenta"):
        np.testing.assert_array_equal(getattr(particles.resonances, key), getattr(expected, key))
    if name.endswith("ttbar-0.hepmc.zst"):
        assert set(np.diff(expected.offsets)) == {2}


def test_some_formats_alone_tell_whether_events_are_showered():
    stages = {CHECK: None, DATA / "cases/weight-tags.lhe": "partons"}
    stages[DATA / "cases/nano-skim.root"] = "showered"
    for path, stage in stages.items():
        with open_events(path) as file:
            assert file.holds == stage


def test_the_first_scan_marks_what_b_hadrons_decayed_to(shared):
    with open_events(shared / "samples/showered/wj-mcatnlo.hepmc3.zst") as file:
        particles = next(file.batches()).particles
    graph = particles.graph()
    expected = graph.ancestry[graph.statuses == FINAL] & FROM_B_HADRON
    assert expected.any()
    np.testing.assert_array_equal(particles.ancestry & FROM_B_HADRON, expected)
