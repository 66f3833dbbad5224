"""Physical constants (CODATA 2018)."""

import math

ELECTRON_MASS_KEV = 510.99895
LIGHT_MM_PER_NS = 299.792458
FWHM_PER_SIGMA = 2.0 * math.sqrt(2.0 * math.log(2.0))
FINE_STRUCTURE = 7.2973525693e-3
