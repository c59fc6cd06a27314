# A lean detector for Delphes: it loses and smears leptons and jets. It has no calorimeter cells or
# tracks, which take most of the time of the stock cards, and no b tags.
set RandomSeed 1
set ExecutionPath {
  Seen Visible AllElectrons AllMuons FoundElectrons FoundMuons IsolatedElectrons IsolatedMuons
  Electrons Muons TrueJets Jets Unique Missing TreeWriter
}
module Efficiency Seen {
  set InputArray Delphes/stableParticles
  set OutputArray out
  set EfficiencyFormula {0.97 * (pt > 1) * (abs(eta) < 4.5)}
}
module PdgCodeFilter Visible {
  set InputArray Seen/out
  set OutputArray out
  add PdgCode {12} {-12} {14} {-14} {16} {-16}
}
foreach {name pid found resolution} {Electrons 11 0.85 0.02 Muons 13 0.95 0.015} {
  module PdgCodeFilter All$name "
    set InputArray Visible/out
    set OutputArray out
    set Invert true
    add PdgCode $pid -$pid
  "
  module Efficiency Found$name "
    set InputArray All$name/out
    set OutputArray out
    set EfficiencyFormula {$found * (pt > 10) * (abs(eta) < 2.5)}
  "
  module Isolation Isolated$name "
    set CandidateInputArray Found$name/out
    set IsolationInputArray Visible/out
    set OutputArray out
    set DeltaRMax 0.3
    set PTRatioMax 0.15
  "
  module MomentumSmearing $name "
    set InputArray Isolated$name/out
    set OutputArray out
    set ResolutionFormula {$resolution}
  "
}
module FastJetFinder TrueJets {
  set InputArray Visible/out
  set OutputArray out
  set JetAlgorithm 6
  set ParameterR 0.4
  set JetPTMin 15
}
module MomentumSmearing Jets {
  set InputArray TrueJets/out
  set OutputArray out
  set ResolutionFormula {sqrt(0.05^2 + 0.8^2 / pt)}
}
module UniqueObjectFinder Unique {
  add InputArray Electrons/out electrons Muons/out muons Jets/out jets
}
module Merger Missing {
  add InputArray Jets/out
  set MomentumOutputArray momentum
}
module TreeWriter TreeWriter {
  add Branch Unique/jets Jet Jet
  add Branch Unique/electrons Electron Electron
  add Branch Unique/muons Muon Muon
  add Branch Missing/momentum MissingET MissingET
}
