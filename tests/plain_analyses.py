"""The shipped analyses as plain loops over pyhepmc's particles and fastjet's jets.

Each yields (histogram, x), (histogram, x, y) or (histogram, x, y, weight).
"""

import itertools
import math

import fastjet
from fastjet import PseudoJet

NEUTRINOS = (12, 14, 16)


def vector(particle):
    return PseudoJet(*particle.momentum)


def final(event):
    return [own for own in event.particles if own.status == 1]


def has_quark(pid, quark):
    return abs(pid) > 100 and str(quark) in str(abs(pid) % 10_000)[:-1] and abs(pid) % 100 > 10


def is_prompt(particle):
    parents, seen = list(particle.parents), set()
    while parents:
        own = parents.pop()
        if own.status == 2 and (abs(own.pid) in (13, 15) or abs(own.pid) > 100):
            return False
        if own.id not in seen:
            seen.add(own.id)
            parents += own.parents
    return True


def eta_phi_distance(a, b):
    return math.hypot(a.eta() - b.eta(), a.delta_phi_to(b))


def dressed_leptons(event):
    """(pid, momentum, ids of its particles), above 25 GeV and within abs(η) < 2.5."""
    bare = [own for own in final(event) if abs(own.pid) in (11, 13) and is_prompt(own)]
    parts = {own.id: [own] for own in bare}
    for photon in (own for own in final(event) if own.pid == 22 and bare):
        gap, nearest = min((eta_phi_distance(vector(photon), vector(own)), own.id) for own in bare)
        if gap < 0.1 and is_prompt(photon):
            parts[nearest].append(photon)
    leptons = [
        (own[0].pid, sum(map(vector, own[1:]), vector(own[0])), {one.id for one in own})
        for own in parts.values()
    ]
    return [own for own in leptons if own[1].pt() > 25 and abs(own[1].eta()) < 2.5]


def jets_of(event, min_pt, without=(), ghosts=()):
    """(momentum, number of particles, number of ghosts), hardest first."""
    inputs = [
        vector(own)
        for own in final(event)
        if abs(own.pid) not in NEUTRINOS and own.id not in without
    ]
    for ghost in ghosts:
        inputs.append(vector(ghost) * 1e-20)
        inputs[-1].set_user_index(5)
    sequence = fastjet.ClusterSequence(inputs, fastjet.JetDefinition(fastjet.antikt_algorithm, 0.4))
    found = []
    for jet in fastjet.sorted_by_pt(sequence.inclusive_jets(min_pt)):
        marks = [own.user_index() == 5 for own in jet.constituents()]
        found.append((PseudoJet(jet.px(), jet.py(), jet.pz(), jet.e()), len(marks), sum(marks)))
    return found


def zjets(event):
    pairs = [
        (a, b)
        for a, b in itertools.permutations(dressed_leptons(event), 2)
        if a[0] == -b[0] > 0 and 66 < (a[1] + b[1]).m() < 116
    ]
    if not pairs:
        return
    a, b = min(pairs, key=lambda pair: abs((pair[0][1] + pair[1][1]).m() - 91.1876))
    z = a[1] + b[1]
    jets = [
        jet
        for jet, _, _ in jets_of(event, 30, a[2] | b[2])
        if abs(jet.rap()) < 4.4 and min(jet.delta_R(a[1]), jet.delta_R(b[1])) > 0.4
    ]
    cosine = math.tanh((a[1].eta() - b[1].eta()) / 2)
    acoplanarity = math.pi - abs(a[1].delta_phi_to(b[1]))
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
        own
        for own in event.particles
        if has_quark(own.pid, 5) and not any(has_quark(one.pid, 5) for one in own.children)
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
    visible = [(own, vector(own)) for own in final(event) if abs(own.pid) not in NEUTRINOS]
    photons = []
    for particle, own in visible:
        if particle.pid == 22 and own.pt() > 25 and abs(own.eta()) < 2.4 and is_prompt(particle):
            cone = sum(one.pt() for _, one in visible if eta_phi_distance(own, one) < 0.4)
            photons += [own] * (cone - own.pt() < 0.3 * own.pt())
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
