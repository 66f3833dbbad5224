# The default study with the paper's definitions, for the targets `ablation` and `publish_claims`.
results: results-ablation
methods:
  - no_events
  - histoimage
  - direct3g
  - tof_mlem
  - dip_tof
  - tof_mlem_smoothed
  - dphi
  - fcnn_paper
  - min_paper
  - likelihood_alone
  - likelihood
phantoms: {varied: false, test: 2, healthy_twins: 0}
attenuation_map: {fwhm_mm: 0, noise: 0, shift_mm: 0}
ordering:
  train_events: 1_500_000
  paper: {steps: 14_000, check_steps: 300, width: 96, learning_rate: 0.012}
histoimage: {ordering: min_paper}
