"""Run Pythia (`pip install pythia8mc`) and write its events as HepMC3.

python pythia.py out.hepmc 1000 "Top:all = on" "Beams:eCM = 13000"
python pythia.py out.hepmc 1000 "Beams:frameType = 4" "Beams:LHEF = in.lhe"
"""

import argparse
from pathlib import Path

import pythia8mc

# The shower that MadGraph's MC@NLO events are made for; see "aMC@NLO Matching" in Pythia's manual.
MC_AT_NLO = (
    *(f"{shower}:pTmaxMatch = 1" for shower in ("SpaceShower", "TimeShower")),
    *(f"{shower}:MEcorrections = off" for shower in ("SpaceShower", "TimeShower")),
    *(f"{shower}:alphaSvalue = 0.118" for shower in ("SpaceShower", "TimeShower")),
    "TimeShower:globalRecoil = on",
    "TimeShower:globalRecoilMode = 2",
    "TimeShower:limitPTmaxGlobal = on",
    "TimeShower:nMaxGlobalRecoil = 1",
    "TimeShower:nMaxGlobalBranch = 1",
    "TimeShower:weightGluonToQuark = 1",
    "Check:epTolErr = 1e-2",
)


def particle_lines(event):
    """Each particle, after a vertex that has its mothers; and the number of vertices."""
    lines, vertices, ends = [], {}, {}
    for number in range(1, event.size()):
        particle = event[number]
        mothers = tuple(mother for mother in particle.motherList() if 0 < mother < number)
        # In HepMC a particle ends at one vertex only.
        vertex = next((ends[mother] for mother in mothers if mother in ends), 0)
        if mothers and not vertex:
            vertex = vertices[mothers] = -1 - len(vertices)
            ends |= dict.fromkeys(mothers, vertex)
            lines.append(f"V {vertex} 0 [{','.join(map(str, mothers))}]")
        momentum = (particle.px(), particle.py(), particle.pz(), particle.e(), particle.m())
        numbers = " ".join(f"{value:.12g}" for value in momentum)
        lines.append(f"P {number} {vertex} {particle.id()} {numbers} {particle.statusHepMC()}")
    return lines, len(vertices)


def generate(path, events, settings, seed=1, weight=1.0):
    pythia = pythia8mc.Pythia("", False)
    for setting in ("Print:quiet = on", *settings):
        if not pythia.readString(setting):
            raise SystemExit(f"Pythia does not understand '{setting}'")
    if not pythia.init():
        raise SystemExit("Pythia cannot start with these settings")
    with Path(path).open("w") as file:
        file.write("HepMC::Version 3.02.05\nHepMC::Asciiv3-START_EVENT_LISTING\nW Weight\n")
        for number in range(1, events + 1):
            # So an LHE event gets the same shower whatever its weight, and whatever came before.
            pythia.rndm.init((seed * 1_000_003 + number) % 900_000_000)
            made, info = pythia.next(), pythia.infoPython()
            if info.atEndOfFile():
                break
            if not made:
                continue
            record = pythia.event if pythia.event.size() else pythia.process
            lines, vertices = particle_lines(record)
            in_pb = f"{weight * info.sigmaGen() * 1e9} {abs(weight) * info.sigmaErr() * 1e9}"
            file.write(f"E {number} {vertices} {record.size() - 1}\nU GEV MM\n")
            file.write(f"W {weight * info.weight()}\nA 0 GenCrossSection {in_pb} -1 -1\n")
            file.write("\n".join(lines) + "\n")
        file.write("HepMC::Asciiv3-END_EVENT_LISTING\n")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("path")
    parser.add_argument("events", type=int)
    parser.add_argument("settings", nargs="+")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--weight", type=float, default=1.0, help="a factor on every weight")
    parser.add_argument("--mc-at-nlo", action="store_true", help="the shower for MadGraph at NLO")
    options = parser.parse_intermixed_args()
    settings = [*MC_AT_NLO, *options.settings] if options.mc_at_nlo else options.settings
    generate(options.path, options.events, settings, options.seed, options.weight)
