# The paper's grids, with fewer phantoms and shorter training.
results: results-workstation
scanners: [human, mouse]
setups:
  human: {grid: 200, voxel_mm: 3, lesion_radius_mm: [4, 8], carry_over_width_mm: 150}
  mouse: {grid: 200, voxel_mm: 0.8, lesion_radius_mm: [1.3, 2.6], carry_over_width_mm: 42}
phantoms: {train: 40, validation: 1, test: 3}
simulation: {events: 3_000_000, train_events: [500_000, 20_000_000]}
engine_comparison: {gate_events: 5_000, fast_events: 200_000}
ordering:
  train_events: 1_000_000
  test_events: 50_000
  fcnn: {steps: 4_000}
  min: {steps: 4_000, width: 64}
  paper: {steps: 40_000, check_steps: 1_000, width: 128, learning_rate: 0.008}
  min_plus: {steps: 1_000}
mlem: {three_gamma_updates: 32}
unet: {steps: 5_000, squared_weight: 2, spot_weight: 0.5}
scores: {equal_decays: 3}
