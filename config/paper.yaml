# The paper's study, for a cluster with GPUs. docs/cluster.md gives its cost.
# The paper used GATE and XCAT. For GATE, which is thousands of times slower than our engine, add
#   --config 'simulation={engine: gate}'
# With an XCAT licence, have the workflow make every phantom with your own program:
#   --config 'xcat={program: XCAT/dxcat2_linux_64bit, parameters: XCAT/general.samp.par}'
results: results-paper
scanners: [human, mouse]
setups:
  human: {grid: 200, voxel_mm: 3, lesion_radius_mm: [4, 8]}
  mouse: {grid: 200, voxel_mm: 0.8, lesion_radius_mm: [1.3, 2.6]}
phantoms: {train: 400, validation: 10, test: 5, healthy_twins: 5, varied: false}
attenuation_map: {fwhm_mm: 0, noise: 0, shift_mm: 0}
simulation: {events: [5_000_000, 20_000_000], shard_events: 5_000_000}
engine_comparison: {gate_events: 200_000, fast_events: 2_000_000}
ordering:
  medium: water
  train_events: 20_000_000
  test_events: 2_000_000
  fcnn: {steps: 200_000, batch: 2048, width: 256, learning_rate: 0.002}
  min: {steps: 200_000, batch: 2048, width: 256, learning_rate: 0.002}
  paper: {steps: 500_000, check_steps: 5_000, batch: 2048, width: 256, learning_rate: 0.002}
  min_plus: {steps: 50_000, batch: 1024, width: 64}
histoimage: {ordering: min_paper}
scores: {axial_share: 1, equal_decays: 5}
mlem: {three_gamma_updates: 48}
unet: {steps: 100_000, batch: 4, patch: 64, levels: 4, learning_rate: 0.0005}
dip: {epochs: 600}
