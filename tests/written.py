"""Small unweighted samples, and what the next programs make of the files written from them."""

import gzip
import json
import os
from pathlib import Path

import helpers
import numpy as np
import pyhepmc
from helpers import DATA, massless, process, program, require

from cresval.formats.yoda.reading import read_yoda

CASES = DATA / "cases"
# Cells large enough to cancel, and unweighting that leaves out about half of the records.
THINNED = ["--max-cell-size", 200, "--minweight", 1, "--discard-weightless"]

# The least that Delphes needs to write jets with b tags, leptons and the missing momentum.
_CARD = """
set ExecutionPath {Electrons Muons Hadrons Jets Flavours Tags Missing TreeWriter}
module PdgCodeFilter Electrons {
  set InputArray Delphes/stableParticles
  set OutputArray out
  set Invert true
  add PdgCode {11} {-11}
}
module PdgCodeFilter Muons {
  set InputArray Delphes/stableParticles
  set OutputArray out
  set Invert true
  add PdgCode {13} {-13}
}
module PdgCodeFilter Hadrons {
  set InputArray Delphes/stableParticles
  set OutputArray out
  add PdgCode {11} {-11} {12} {-12} {13} {-13} {14} {-14}
}
module FastJetFinder Jets {
  set InputArray Hadrons/out
  set OutputArray jets
  set JetAlgorithm 6
  set ParameterR 0.4
  set JetPTMin 20
}
module JetFlavorAssociation Flavours {
  set JetInputArray Jets/jets
}
module BTagging Tags {
  set JetInputArray Jets/jets
  add EfficiencyFormula {0} {pt > 60}
}
module Merger Missing {
  add InputArray Jets/jets Electrons/out Muons/out
  set MomentumOutputArray momentum
}
module TreeWriter TreeWriter {
  add Branch Jets/jets Jet Jet
  add Branch Electrons/out Electron Electron
  add Branch Muons/out Muon Muon
  add Branch Missing/momentum MissingET MissingET
}
"""


def unweighted(events=200, weights=lambda w, _: [w], number=lambda i: i + 1, seed=0):
    """Records for the writers of `helpers`: a W and a pion, of which a quarter are negative."""
    random, records = np.random.default_rng(seed), []
    for index in range(events):
        momenta = massless(
            random.uniform(30, 90, 3), random.normal(size=3), random.uniform(-3, 3, 3)
        )
        pids = [-11, 12, -211] if index % 3 else [13, -14, 211]
        weight = -1.0 if index % 4 == 3 else 1.0
        particles = list(zip(pids, momenta.tolist(), strict=True))
        records.append((number(index), [float(w) for w in weights(weight, index)], particles))
    return records


def lhe(*arguments, **keys):
    """With photons coming in, since Pythia refuses gluons without colour."""
    return helpers.lhe(*arguments, **keys).replace(b"\n21 -1 ", b"\n22 -1 ")


def info(cli, *paths):
    return json.loads(cli("info", *paths, "--json").out)


def in_pyhepmc(path):
    with pyhepmc.open(path) as file:
        return list(file)


def in_pylhe(path):
    import pylhe

    file = pylhe.LHEFile.fromfile(path)
    return file.init, list(file.events)


def in_rivet(path):
    """The objects of its YODA file."""
    import plain_rivet

    output = plain_rivet.analyse(path, ["MC_XS"], path.with_name("rivet.yoda"), "--ignore-beams")
    return read_yoda(output)


def in_delphes(path, reader):
    """The ROOT file that one of Delphes's programs makes."""
    executable = Path(program(reader)).resolve()
    card, output = path.with_name("card.tcl"), path.with_name("delphes.root")
    card.write_text(_CARD)
    if path.suffix == ".gz":
        path.with_suffix("").write_bytes(gzip.decompress(path.read_bytes()))
        path = path.with_suffix("")
    search = {"PATH": f"{executable.parent}{os.pathsep}{os.environ['PATH']}"}
    run = process(executable, card, output, path, env=os.environ | search)
    assert "ERROR" not in run.stdout + run.stderr, run.stdout + run.stderr
    return output


def in_pythia(path):
    """The names of the weights, their values, and the cross section in pb."""
    try:
        import pythia8mc
    except ImportError:
        require(False, "needs pythia8mc")
    pythia, weights = pythia8mc.Pythia("", False), []
    settings = "Beams:frameType = 4", f"Beams:LHEF = {path}", "Print:quiet = on"
    for setting in (*settings, "PartonLevel:all = off", "Check:event = off"):
        assert pythia.readString(setting)
    assert pythia.init()
    names = []
    while pythia.next():
        names = pythia.infoPython().weightNameVector()
        weights.append(pythia.infoPython().weightValueVector())
    return names, np.array(weights), pythia.infoPython().sigmaGen() * 1e9
