# A dense sample with errors near 1 %, where both the bias and the gain are real.
format: 1
title: W + 1 jet, 100,000 events of weight ±1
sample: ../reference/samples/wj-unit/*.hepmc.zst
analyses: [CRES_WJETS]
variants:
  absolute: {preset: absolute, max_cell_size: 100}
  relative-resonant: {preset: relative-resonant, max_cell_size: 0.5}
