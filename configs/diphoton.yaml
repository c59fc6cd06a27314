# For your own events: cresval study diphoton --input events.hepmc.gz
format: 1
title: Photon pairs
analyses: [CRES_DIPHOTON]
variants:
  relative:
    objects:
      jets: {min_pt: 30, max_eta: 4.4}
      photons: {min_pt: 25, max_eta: 2.4, radius: 0.4, max_cone_fraction: 0.3}
      resonances:
        pair: {decays: [photon, photon], mass_window: [0, 14000]}
    metric: {distance: relative, symmetric: true}
    own_event_first: true
    skip_crowds: true
    seeds: largest
    max_cell_size: 0.1
