# For your own events: cresval study zjets --input events.hepmc.gz
format: 1
title: Z + jets
analyses: [CRES_ZJETS, GENERIC]
variants:
  relative:
    objects: &objects
      jets: {min_pt: 30, max_eta: 4.4}
      leptons: {min_pt: 20}
      resonances:
        Z: {decays: [[e+, e-], [mu+, mu-]], mass_window: [66, 116]}
    metric: {distance: relative}
    own_event_first: true
    skip_crowds: true
    seeds: largest
    max_cell_size: 0.2
  absolute:
    objects: *objects
    metric: {distance: absolute, tau: 10}
    own_event_first: true
    skip_crowds: true
    seeds: largest
    max_cell_size: 30
