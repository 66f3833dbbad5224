"""Compton kinematics, callable from Python and from compiled kernels."""

from numba.extending import register_jitable

from direct3g.physics.constants import ELECTRON_MASS_KEV


@register_jitable
def scatter_cosine(incident_kev: float, deposited_kev: float) -> float:
    """Cosine of the Compton angle; below -1 where the deposit is past the Compton edge."""
    scattered_kev = incident_kev - deposited_kev
    return 1.0 - ELECTRON_MASS_KEV * (1.0 / scattered_kev - 1.0 / incident_kev)
