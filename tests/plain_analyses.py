"""The shipped analyses as plain loops over pyhepmc's particles and fastjet's jets.

Each yields (histogram, x), (histogram, x, y) or (histogram, x, y, weight).
"""

import itertools
import math
from typing import NamedTuple

import fastjet
from fastjet import PseudoJet

NEUTRINOS = (12, 14, 16)


class Lepton(NamedTuple):
    pid: int
    momentum: PseudoJet
    ids: set[int]  # of its particles


def vector(particle):
    return PseudoJet(*particle.momentum)


def final(event):
    return [particle for particle in event.particles if particle.status == 1]


def has_quark(pid, quark):
    return abs(pid) > 100 and str(quark) in str(abs(pid) % 10_000)[:-1] and abs(pid) % 100 > 10


def is_prompt(particle):
    parents, seen = list(particle.parents), set()
    while parents:
        ancestor = parents.pop()
        if ancestor.status == 2 and (abs(ancestor.pid) in (13, 15) or abs(ancestor.pid) > 100):
            return False
        if ancestor.id not in seen:
            seen.add(ancestor.id)
            parents += ancestor.parents
    return True


def eta_phi_distance(a, b):
    return math.hypot(a.eta() - b.eta(), a.delta_phi_to(b))


def dressed_leptons(event):
    """Those above 25 GeV and within abs(η) < 2.5."""
    bare = [
        particle
        for particle in final(event)
        if abs(particle.pid) in (11, 13) and is_prompt(particle)
    ]
    photons = {lepton.id: [] for lepton in bare}
    for photon in (particle for particle in final(event) if particle.pid == 22 and bare):
        gap, nearest = min(
            (eta_phi_distance(vector(photon), vector(lepton)), lepton.id) for lepton in bare
        )
        if gap < 0.1 and is_prompt(photon):
            photons[nearest].append(photon)
    leptons = []
    for lepton in bare:
        momentum = sum(map(vector, photons[lepton.id]), vector(lepton))
        if momentum.pt() > 25 and abs(momentum.eta()) < 2.5:
            ids = {particle.id for particle in (lepton, *photons[lepton.id])}
            leptons.append(Lepton(lepton.pid, momentum, ids))
    return leptons


def jets_of(event, min_pt, without=(), ghosts=()):
    """(momentum, number of particles, number of ghosts), hardest first."""
    inputs = [
        vector(particle)
        for particle in final(event)
        if abs(particle.pid) not in NEUTRINOS and particle.id not in without
    ]
    for ghost in ghosts:
        inputs.append(vector(ghost) * 1e-20)
        inputs[-1].set_user_index(5)
    sequence = fastjet.ClusterSequence(inputs, fastjet.JetDefinition(fastjet.antikt_algorithm, 0.4))
    found = []
    for jet in fastjet.sorted_by_pt(sequence.inclusive_jets(min_pt)):
        marks = [constituent.user_index() == 5 for constituent in jet.constituents()]
        found.append((PseudoJet(jet.px(), jet.py(), jet.pz(), jet.e()), len(marks), sum(marks)))
    return found


def mass_of(a, b):
    return (a.momentum + b.momentum).m()


def zjets(event):
    pairs = [
        (a, b)
        for a, b in itertools.permutations(dressed_leptons(event), 2)
        if a.pid == -b.pid > 0 and 66 < mass_of(a, b) < 116
    ]
    if not pairs:
        return
    a, b = min(pairs, key=lambda pair: abs(mass_of(*pair) - 91.1876))
    z = a.momentum + b.momentum
    jets = [
        jet
        for jet, _, _ in jets_of(event, 30, a.ids | b.ids)
        if abs(jet.rap()) < 4.4 and min(jet.delta_R(a.momentum), jet.delta_R(b.momentum)) > 0.4
    ]
    cosine = math.tanh((a.momentum.eta() - b.momentum.eta()) / 2)
    acoplanarity = math.pi - abs(a.momentum.delta_phi_to(b.momentum))
    yield "phistar", math.tan(acoplanarity / 2) * math.sqrt(1 - cosine**2)
    yield from [("mZ", z.m()), ("ptZ", z.pt()), ("njets", len(jets))]
    yield from [("njets_by_ptZ", z.pt(), len(jets)), ("ptZ_yZ", z.pt(), abs(z.rap()))]
    if jets:
        yield from [("jet1_pt", jets[0].pt()), ("ptZ_with_jet", z.pt())]


def ttbar(event):
    leptons = dressed_leptons(event)
    if len(leptons) != 1:
        return
    (pid, lepton, _), b_jets, light_jets = leptons[0], [], []
    hadrons = [
        particle
        for particle in event.particles
        if has_quark(particle.pid, 5)
        and not any(has_quark(one.pid, 5) for one in particle.children)
    ]
    for jet, _, tags in jets_of(event, 25, ghosts=[h for h in hadrons if h.momentum.pt() > 5]):
        if abs(jet.eta()) < 2.5 and jet.delta_R(lepton) > 0.4:
            (b_jets if tags else light_jets).append(jet)
    if min(len(b_jets), len(light_jets)) < 2:
        return
    w = min(
        (a + b for a, b in itertools.combinations(light_jets, 2)), key=lambda w: abs(w.m() - 80.4)
    )
    top = min((w + b for b in b_jets), key=lambda top: abs(top.m() - 172.5))
    yield from [("channel", abs(pid) == 13), ("njets", len(b_jets) + len(light_jets))]
    yield from [("mW", w.m()), ("mtop", top.m()), ("top_pt", top.pt()), ("lepton_pt", lepton.pt())]


def diphoton(event):
    visible = [
        (particle, vector(particle))
        for particle in final(event)
        if abs(particle.pid) not in NEUTRINOS
    ]
    photons = []
    for particle, momentum in visible:
        if (
            particle.pid == 22
            and momentum.pt() > 25
            and abs(momentum.eta()) < 2.4
            and is_prompt(particle)
        ):
            cone = sum(one.pt() for _, one in visible if eta_phi_distance(momentum, one) < 0.4)
            if cone - momentum.pt() < 0.3 * momentum.pt():
                photons.append(momentum)
    if len(photons) < 2:
        return
    a, b = sorted(photons, key=PseudoJet.pt, reverse=True)[:2]
    if a.pt() > 30 and eta_phi_distance(a, b) > 0.4:
        yield from [("mass", (a + b).m()), ("pt", (a + b).pt()), ("dphi", abs(a.delta_phi_to(b)))]
        yield from [("photon1_pt", a.pt()), ("photon2_pt", b.pt())]


def jets(event):
    found = [(jet, size) for jet, size, _ in jets_of(event, 50) if abs(jet.rap()) < 3]
    ht = sum(jet.pt() for jet, _ in found)
    yield "njets", len(found)
    yield from [(f"HT_{count}jets", ht) for count in (2, 3) if len(found) >= count]
    for jet, size in found:
        pt, y = jet.pt(), jet.rap()
        yield from [("pt", pt), ("pt_y", pt, abs(y)), ("constituents", pt, size)]
        yield from [
            ("pt_flow", abs(y), None, pt / ht),
            ("forward" if y > 0 else "backward", abs(y)),
        ]
