"""Per-event kernels, with thin CPU and CUDA launchers."""
