# Written by `cresval shrink`. This gives the same events again, to the bit:
#   cresval study study.yaml --memory 6300000000 -o again
format: 1
title: toy.hepmc.zst, shrunk
objects:
  jets: {algorithm: anti-kt, radius: 0.4, min_pt: 30, max_eta: 4.4}
  leptons: {min_pt: 20}
  photons: null
  missing: {min_pt: 25}
  w: {min_mt: 40, neutrino: prompt}
  resonances: {}
worst_figures: 2
write_events: true
discard_weightless: true
stage: showered
analyses: [GENERIC]
tolerances: {bias: 0.33}
parts:
  sample:
    files: [../toy.hepmc.zst]
    cross_section: null
variants:
  shrunk: {resampler: learned, strength: 1.0, thin: true}
