# A dense sample with errors near 1 %, where both the bias and the gain are real.
# All variants leave about the same r₋, at which only the first keeps the tolerance.
format: 1
title: W + 1 jet, 100,000 events of weight ±1
sample: ../reference/samples/wj-unit/*.hepmc.zst
analyses: [CRES_WJETS]
variants:
  safe-absolute:
    preset: safe-absolute
    metric: {symmetric: true, tau: 50}
    keep: [ptW, HT, jet1_pt]
    max_cell_size: 280
  safe-relative:
    preset: safe-relative
    metric: {symmetric: true}
    max_cell_size: 0.26
  absolute: {preset: absolute, max_cell_size: 110}
  relative-resonant: {preset: relative-resonant, max_cell_size: 0.51}
tolerances: {bias: 0.33}
reference: ../reference/histograms/wj_dense.json
