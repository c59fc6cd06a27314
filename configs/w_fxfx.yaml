# The paper's three metrics on showered W + jets, at cell sizes that leave the same r₋.
format: 1
title: W + jets in FxFx, three metrics at equal gain
sample: ../reference/samples/w-fxfx/*.hepmc.zst
analyses: [CRES_WJETS]
variants:
  absolute: {preset: absolute, max_cell_size: 50}
  absolute-resonant: {preset: absolute-resonant, max_cell_size: 104, label: absolute + resonant}
  relative-resonant: {preset: relative-resonant, max_cell_size: 0.5, label: relative + resonant}
