# For your own events: cresval study ttbar --input events.hepmc.gz
format: 1
title: Top pairs, with and without the top in the metric
analyses: [CRES_TTBAR]
variants:
  with-top:
    label: with the top
    objects:
      jets: &jets {min_pt: 25, max_eta: 2.5, tags: b}
      leptons: &leptons {min_pt: 25, max_eta: 2.5}
      resonances:
        Wjj: {decays: [light_jet, light_jet], mass_window: [65, 95], mass: 80.4}
        top: {decays: [b_jet, Wjj], mass_window: [166.5, 178.5], mass: 172.5}
    metric: &metric {distance: relative, symmetric: true}
    own_event_first: true
    skip_crowds: true
    seeds: largest
    max_cell_size: 0.86
  without-top:
    label: without it
    objects: {jets: *jets, leptons: *leptons}
    metric: *metric
    own_event_first: true
    skip_crowds: true
    seeds: largest
    max_cell_size: 0.8
