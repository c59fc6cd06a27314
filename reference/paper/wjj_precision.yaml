format: 1
source: Andersen, Cole and Maier, section 3.2
records: 3.15e9
samples:
  original: {negative_fraction: 0.321, ess_fraction: 4.50e-3}
  relative-resonant: {negative_fraction: 0.280, ess_fraction: 5.41e-3}
