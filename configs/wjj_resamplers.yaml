# Our cells, the binned positive resampler and the real cres, which must be on the PATH.
format: 1
title: W + 2 jets at NLO, three resamplers
sample: ../reference/samples/wjj-lowpt/*.hepmc.zst
analyses: [CRES_WJETS]
variants:
  cells: {preset: relative-resonant, max_cell_size: 0.1}
  # Exact in the observables that it bins in; see what it does to the others.
  binned:
    resampler: binned
    analysis: CRES_WJETS
    observables: [ptW, njets]
  cres:
    resampler: cres
    arguments: [-a, anti-kt, -R, 0.4, -p, 30, --ptweight, 10, -t, 1]
    max_cell_size: 25
