# For your own events: cresval study jets --input events.hepmc.gz
format: 1
title: Inclusive jets
analyses: [CRES_JETS]
variants:
  relative:
    objects:
      jets: {min_pt: 50, max_eta: null, max_rapidity: 3}
    metric: {distance: relative, symmetric: true}
    own_event_first: true
    skip_crowds: true
    seeds: largest
    max_cell_size: 0.1
