# Three ways to resample showered top pairs. The first two are biased, and the report says why.
format: 1
title: Top pairs in MC@NLO, 40,000 events
sample: ../reference/samples/ttbar/*.hepmc.zst
analyses: [CRES_TTBAR]
variants:
  cells:
    objects:
      jets: {min_pt: 25, max_eta: 2.5, tags: b}
      leptons: {min_pt: 25, max_eta: 2.5}
    metric: {distance: relative, symmetric: true}
    max_cell_size: 0.85
  hard-objects: {resampler: learned, ignore: [soft, decays, systems]}
  learned: {resampler: learned, thin: true}
tolerances: {bias: 0.33}
