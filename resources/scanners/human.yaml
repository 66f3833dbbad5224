# To add a scanner, copy this file and give its path in the config or to --scanner.
three_gamma:
  material: liquid_xenon
  inner_radius_mm: 300 # radii, cell and energy resolution: Mellak et al., Direct3γ
  outer_radius_mm: 450
  length_mm: 600 # assumed: the paper gives none
  cell_mm: [3.125, 3.125, 0.1] # x, y, z
  energy_fwhm: 0.09 # at 511 keV; σ is assumed to grow as √E
tof: # after the Siemens Biograph mMR, as a ring without gaps, with the paper's 200 ps
  material: lso
  inner_radius_mm: 328
  outer_radius_mm: 348
  length_mm: 258
  cell_mm: [4.6, 20, 4.03125] # crystal pitch around (448 a ring), deep, along z (64 rings)
  energy_fwhm: 0.145
  tof_fwhm_ps: 200
  window_kev: [430, 610]
