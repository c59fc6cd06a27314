# Section 3.2 of the paper: small cells, for precision at low pT(W).
format: 1
title: W + 2 jets at NLO, pT(W) < 55 GeV, small cells
sample: ../reference/samples/wjj-lowpt/*.hepmc.zst
analyses: [CRES_WJETS, ATLAS_2011_I925932]
variants:
  relative-resonant: {preset: relative-resonant, max_cell_size: 0.07, label: relative + resonant}
paper: ../reference/paper/wjj_precision.yaml
reference: ../reference/histograms/wjj_precision.json
