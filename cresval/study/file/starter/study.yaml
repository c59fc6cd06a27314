# yaml-language-server: $schema=study.schema.json
# Run it with `cresval study study.yaml`; choose the cell size with `cresval scan study.yaml`.
format: 1
title: My study

# Event files or patterns, relative to this file.
sample: SAMPLE
# Parts that were generated apart and must be added go under `parts:` instead:
# parts:
#   born-virtual: bvi/*.hepmc.gz
#   real: {files: rs/*.hepmc.gz, cross_section: -392}

# Names from `cresval list`, rivet:NAME, or your own Python files, which are code that gets run.
analyses: [GENERIC, my_analysis.py]

variants:
  relative:
    preset: safe-relative
    objects: &objects  # guessed from the first records; null leaves a kind out
      OBJECTS
    max_cell_size: 0.1
    # metric: {symmetric: true}  # more gain, if the sample has no preferred azimuth or beam
    # keep: [HT]                 # these histograms stay exactly as they are
  absolute:
    preset: safe-absolute
    objects: *objects
    max_cell_size: 30
  # For showered events of one record each, this gains far more than the cells above:
  # learned: {resampler: learned, thin: true}

# With tolerances the study passes or fails. 0.33 is a bias of a third of the original's error.
tolerances:
  bias: 0.33
  # histograms:
  #   /MY_ANALYSIS/HT: {bias_percent: 1}

# Also write the resampled events, into events/ of the results.
write_events: false
