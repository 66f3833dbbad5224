# The paper's study, for a cluster with GPUs. docs/cluster.md gives its cost.
results: results-paper
scanners: [human, mouse]
setups:
  human: {grid: 200, voxel_mm: 3, lesion_radius_mm: [4, 8]}
  mouse: {grid: 200, voxel_mm: 0.8, lesion_radius_mm: [1.3, 2.6]}
phantoms: {train: 400, validation: 10, test: 5, healthy_twins: 5}
simulation: {events: [5_000_000, 20_000_000], shard_events: 5_000_000}
engine_comparison: {gate_events: 200_000, fast_events: 2_000_000}
ordering:
  medium: water
  train_events: 20_000_000
  test_events: 2_000_000
  fcnn: {steps: 200_000, batch: 2048, width: 256, learning_rate: 0.002}
  min: {steps: 200_000, batch: 2048, width: 256, learning_rate: 0.002}
  min_plus: {steps: 50_000, batch: 1024, width: 64}
mlem: {three_gamma_updates: 48}
unet: {steps: 100_000, batch: 4, patch: 64, levels: 4, learning_rate: 0.0005}
dip: {epochs: 600}
