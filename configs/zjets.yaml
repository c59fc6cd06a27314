# For your own Z + jets events: cresval study zjets --input events.lhe.gz
format: 1
title: Z + jets
analyses: [GENERIC]
variants:
  relative:
    objects: &objects
      jets: {min_pt: 30, max_eta: 4.4}
      leptons: {min_pt: 20}
      resonances:
        Z: {decays: [[e+, e-], [mu+, mu-]], mass_window: [66, 116]}
    metric: {distance: relative}
    max_cell_size: 0.2
  absolute:
    objects: *objects
    metric: {distance: absolute, tau: 10}
    max_cell_size: 30
