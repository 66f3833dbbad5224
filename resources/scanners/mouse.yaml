# A small-animal scanner after XEMIS2. Its radii and length are assumed: the paper gives none.
three_gamma:
  material: liquid_xenon
  inner_radius_mm: 70
  outer_radius_mm: 190
  length_mm: 240
  cell_mm: [3.125, 3.125, 0.1] # x, y, z; with the energy resolution from Mellak et al., Direct3γ
  energy_fwhm: 0.09 # at 511 keV; σ is assumed to grow as √E
tof: # the same bore and length in LSO; crystals and timing from the paper
  material: lso
  inner_radius_mm: 70
  outer_radius_mm: 80
  length_mm: 240
  cell_mm: [1, 10, 1] # crystal pitch around, deep, along z
  energy_fwhm: 0.145 # assumed, with the window: as in the human scanner
  tof_fwhm_ps: 200
  window_kev: [430, 610]
