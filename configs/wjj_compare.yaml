# Section 3.1 of the paper: three metrics, at cell sizes large enough to tell them apart.
format: 1
title: W + 2 jets at NLO, three metrics
sample: ../reference/samples/wjj/*.hepmc.zst
analyses: [CRES_WJETS, ATLAS_2011_I925932]
variants:
  absolute: {preset: absolute, max_cell_size: 50}
  absolute-resonant: {preset: absolute-resonant, max_cell_size: 50, label: absolute + resonant}
  relative-resonant: {preset: relative-resonant, max_cell_size: 0.2, label: relative + resonant}
paper: ../reference/paper/wjj_compare.yaml
reference: ../reference/histograms/wjj_compare.json
