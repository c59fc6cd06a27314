format: 1
source: Andersen, Cole and Maier, section 3.1
records: 2.4e8
samples:
  original: {negative_fraction: 0.494, ess_fraction: 1.17e-9}
  absolute:
    negative_fraction: 0.352
    ess_fraction: 2.29e-4
    histograms:
      /CRES_WJETS/ptW: {chi2_per_dof: 1.87, cumulative_chi2_per_dof: 1.76}
      /CRES_WJETS/ptW_high: {chi2_per_dof: 0.0248, cumulative_chi2_per_dof: 0.0468}
      /CRES_WJETS/HT: {chi2_per_dof: 1.06, cumulative_chi2_per_dof: 1.45}
  absolute-resonant:
    negative_fraction: 0.414
    ess_fraction: 2.32e-6
    histograms:
      /CRES_WJETS/ptW: {chi2_per_dof: 4.30, cumulative_chi2_per_dof: 4.09}
      /CRES_WJETS/ptW_high: {chi2_per_dof: 0.000202, cumulative_chi2_per_dof: 0.000555}
      /CRES_WJETS/HT: {chi2_per_dof: 0.801, cumulative_chi2_per_dof: 1.38}
  relative-resonant:
    negative_fraction: 0.416
    ess_fraction: 2.83e-6
    histograms:
      /CRES_WJETS/ptW: {chi2_per_dof: 0.0597, cumulative_chi2_per_dof: 0.0118}
      /CRES_WJETS/ptW_high: {chi2_per_dof: 0.00156, cumulative_chi2_per_dof: 0.00707}
      /CRES_WJETS/HT: {chi2_per_dof: 0.489, cumulative_chi2_per_dof: 0.638}
