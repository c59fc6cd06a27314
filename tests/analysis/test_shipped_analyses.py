"""The shipped analyses and the objects that they use, on hadron-level events from Pythia."""

import functools
import importlib.util
from collections import defaultdict

import awkward as ak
import numpy as np
import plain_analyses
import pyhepmc
import pytest
from helpers import ROOT, require

import cresval
from cresval.analysis.events import Events
from cresval.formats.registry import open_events
from cresval.objects.definitions import Objects

LEPTONIC_Z = ["23:mMin = 60", "23:onMode = off", "23:onIfAny = 11 13"]
ONE_LEPTON = ["24:onMode = off", "24:onPosIfAny = 11 13", "24:onNegIfAny = 1 2 3 4"]
PROCESSES = {
    "zjets": ["WeakBosonAndParton:qg2gmZq = on", "PhaseSpace:pTHatMin = 20", *LEPTONIC_Z],
    "ttbar": ["Top:gg2ttbar = on", *ONE_LEPTON],
    "diphoton": ["PromptPhoton:ffbar2gammagamma = on", "PhaseSpace:pTHatMin = 30"],
    "jets": ["HardQCD:all = on", "PhaseSpace:pTHatMin = 120"],
}  # fmt: skip
# Each as its numerator and denominator.
DERIVED = {
    "jet_fraction": lambda h: (h["ptZ_with_jet"], h["ptZ"]),
    "R32": lambda h: (h["HT_3jets"], h["HT_2jets"]),
    "asymmetry": lambda h: (h["forward"] - h["backward"], h["forward"] + h["backward"]),
}
PROFILES = ("njets_by_ptZ", "constituents")


def generate(*arguments, **keys):
    require(importlib.util.find_spec("pythia8mc"), "needs pythia8mc")
    spec = importlib.util.spec_from_file_location("pythia", ROOT / "docs/examples/pythia.py")
    spec.loader.exec_module(module := importlib.util.module_from_spec(spec))
    module.generate(*arguments, **keys)
    return arguments[0]


@pytest.fixture(scope="module")
def hadrons(tmp_path_factory):
    folder, common = (
        tmp_path_factory.mktemp("pythia"),
        ["Beams:eCM = 13000", "PartonLevel:MPI = off"],
    )
    return functools.cache(
        lambda name: generate(folder / f"{name}.hepmc", 150, [*common, *PROCESSES[name]])
    )


def by_event(entries, axes, events):
    """The sums of each event in each bin, and the same weighted with y."""
    sums = np.zeros((2, events, *(len(axis) for axis in axes)))
    for event, x, y, weight in entries:
        place = [
            np.searchsorted(a.edges, v + offset(a), "right") - 1
            for a, v in zip(axes, (x, y), strict=False)
        ]
        if all(0 <= index < len(axis) for index, axis in zip(place, axes, strict=True)):
            sums[:, event, *place] += weight, weight * (y or 0)
    return sums


def offset(axis):
    return 0.5 if axis.traits.discrete else 0


@pytest.mark.parametrize("name", PROCESSES)
def test_an_analysis_equals_a_plain_loop(name, hadrons):
    found, entries = (
        cresval.analyse(hadrons(name), analyses=f"CRES_{name.upper()}"),
        defaultdict(list),
    )
    with pyhepmc.open(hadrons(name)) as file:
        for number, event in enumerate(file):
            for key, *values in getattr(plain_analyses, name)(event):
                entries[key].append((number, *values, *(None, 1)[len(values) - 1 :]))
    events = number + 1
    in_pb = event.cross_section.xsec() / events
    found = {path.split("/")[2]: histogram for path, histogram in found.items()}
    sums = {key: by_event(entries[key], histogram.axes, events) for key, histogram in found.items()}
    for key, histogram in found.items():
        if key in DERIVED or key in PROFILES:
            plain = {key: weights for key, (weights, _) in sums.items()}
            above, below = DERIVED[key](plain) if key in DERIVED else sums[key][::-1]
            inverse = np.where(below.sum(0), 1 / np.maximum(below.sum(0), 1e-300), 0)
            values = above.sum(0) * inverse
            variances = ((above - values * below) ** 2).sum(0) * inverse**2
        else:
            weights, _ = sums[key]
            scaled = weights * (1 / len(entries[key]) if key == "phistar" else in_pb)
            values, variances = scaled.sum(0), (scaled**2).sum(0)
        assert np.count_nonzero(values) >= 2, key
        np.testing.assert_allclose(histogram.values(), values, 1e-9, 1e-12, err_msg=key)
        np.testing.assert_allclose(histogram.variances(), variances, 1e-8, 1e-14, err_msg=key)


@pytest.mark.parametrize("name", PROCESSES)
def test_the_shipped_study_runs(name, hadrons, cli):
    assert "NOT JUDGED" in cli("study", name, "--input", hadrons(name), "-o", "out").out.upper()


def events_of(path):
    with open_events(path) as file:
        return [Events(batch.particles) for batch in file.batches()]


def test_decayed_particles_and_ancestry(hadrons):
    def gathered(function):
        return ak.concatenate(list(map(function, events_of(hadrons("ttbar")))))

    def ancestors(particle):
        found, open_ones = {}, list(particle.parents)
        while open_ones:
            if (ancestor := open_ones.pop()).id not in found:
                found[ancestor.id] = ancestor.pid
                open_ones += ancestor.parents
        return found.values()

    tops, bosons = gathered(lambda e: e.decayed("top")), gathered(lambda e: e.decayed("W", "top"))
    from_b = gathered(lambda e: e.particles[e.descends_from("b_hadron")])
    assert ak.all(ak.num(tops) == 2)
    assert ak.all(ak.sum(bosons.pid, axis=1) == 0)
    with pyhepmc.open(hadrons("ttbar")) as file:
        for event, event_tops, event_from_b in zip(file, tops[:8], from_b, strict=False):
            last = [p for p in event.particles if abs(p.pid) == 6 and len(p.children) == 2]
            last = [p.momentum.pt() for p in last if all(abs(c.pid) != 6 for c in p.children)]
            assert event_tops.pt.tolist() == pytest.approx(sorted(last, reverse=True))
            expected = [
                particle.pid
                for particle in plain_analyses.final(event)
                if any(plain_analyses.has_quark(pid, 5) for pid in ancestors(particle))
            ]
            assert event_from_b.pid.tolist() == expected


def test_partons_tag_jets_and_make_a_top(tmp_path):
    settings = [*PROCESSES["ttbar"], "PartonLevel:ISR = off", "PartonLevel:FSR = off"]
    settings += ["PartonLevel:MPI = off", "HadronLevel:all = off"]
    events = events_of(generate(tmp_path / "a.hepmc", 100, settings))[0]
    jets = {"min_pt": 5, "max_eta": 6, "radius": 0.05, "tags": ["b", "c"]}
    tagged, partons = events.jets(**jets), events.particles[events.particles.pt > 5]
    for flavour, field in ((5, "b_tagged"), (4, "c_tagged")):
        assert ak.all(ak.sum(tagged[field], axis=1) == ak.sum(abs(partons.pid) == flavour, axis=1))
    resonances = {
        "Wjj": {"decays": ["jet", "jet"], "mass_window": [50, 110], "mass": 80.4},
        "top": {"decays": ["b_jet", "Wjj"], "mass_window": [150, 195], "mass": 173},
        "three": {"decays": ["b_jet", "jet", "jet"], "mass_window": [150, 195], "mass": 173},
    }
    objects = Objects.model_validate({"jets": jets, "leptons": {}, "resonances": resonances})
    true = events.decayed("top")
    true = ak.firsts(true[true.pid == -6])
    for name in ("top", "three"):
        gaps = ak.fill_none(ak.firsts(events.objects(objects, name)).deltaR(true), 9)
        assert ak.mean(gaps < 1e-3) > 0.7


@pytest.mark.renders
def test_pythias_w_is_drawn_over_the_atlas_points(shared, tmp_path):
    settings = ["Beams:eCM = 7000", "WeakSingleBoson:ffbar2W = on", "24:onMode = off"]
    settings += ["24:onIfAny = 11", "PartonLevel:MPI = off", "HadronLevel:all = off"]
    study = {
        "sample": str(generate(tmp_path / "w.hepmc", 2500, settings)),
        "analyses": "ATLAS_2011_I925932",
        "variants": {"a": {"preset": "safe-relative", "max_cell_size": 0.2}},
        "data": str(next((shared / "public/yoda").glob("ATLAS*"))),
    }
    results, path = cresval.run_study(study, tmp_path), "/ATLAS_2011_I925932/d01-x01-y01"
    assert (tmp_path / "figures/ATLAS_2011_I925932_d01-x01-y01.png").stat().st_size > 10_000
    _, half_widths, _, data, errors, _ = np.loadtxt(study["data"], skiprows=7, max_rows=11).T
    found = results.to_dict()
    for name, side in (("original", found["original"]), ("a", found["variants"]["a"])):
        histogram, widths = results.histograms(name)[path], 2 * half_widths
        gaps = histogram.values() / widths - data
        # These hold four fifths of the area. Beyond them Pythia itself is off by up to a third.
        assert np.all(np.abs(gaps / data)[:2] < 0.15)
        expected = np.mean(gaps**2 / (errors**2 + histogram.variances() / widths**2))
        assert side["chi2_per_dof_to_data"][path] == pytest.approx(expected)
