# yaml-language-server: $schema=study.schema.json
# Run it with `cresval study study.yaml`; choose the cell size with `cresval scan study.yaml`.
format: 1
title: My study

# Files or patterns, relative to this file: HepMC2, HepMC3 or LHE, compressed or not.
sample: ["check.hepmc.zst"]
# Parts that were generated apart and must be added go under `parts:` instead:
# parts:
#   born-virtual: bvi/*.hepmc.gz
#   real: {files: rs/*.hepmc.gz, cross_section: -392}

# Names from `cresval list`, or your own Python files. Such a file is code that gets run.
analyses: [GENERIC, my_analysis.py]

variants:
  relative:
    objects:  # for W + jets; keep those that your process has
      jets: {algorithm: anti-kt, radius: 0.4, min_pt: 30, max_eta: 4.4}
      leptons: {min_pt: 20}
      missing: {min_pt: 25}
      w: {min_mt: 40}
      # photons: {min_pt: 20}
      # resonances: {Z: {mass_window: [66, 116]}}
    metric: {distance: relative}
    max_cell_size: 0.05

# With tolerances the study passes or fails. χ²/dof = 0.1 is a change of a third of the error.
tolerances:
  chi2_per_dof: 0.1
  # histograms:
  #   /MY_ANALYSIS/HT: {max_pull: 0.5}

# Also write the resampled events, into events/ of the results.
write_events: false
