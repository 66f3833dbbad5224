"""How probable one Compton scatter is, given what was measured of it. All in float32."""

import math
from typing import NamedTuple

import numpy as np

from direct3g.casts import f32
from direct3g.compiled import inlined
from direct3g.geometry.scanner import Detector
from direct3g.geometry.vectors import Vector, along, dot, scaled
from direct3g.physics.constants import ELECTRON_MASS_KEV
from direct3g.physics.materials import load_material
from direct3g.physics.tables import attenuation_table

_PER_MASS = f32(1.0 / ELECTRON_MASS_KEV)
_ONE = f32(1.0)

# Three widths stand for xenon's Compton profile. Each row is a share, the electron's momentum
# in keV/c, and a tilt in radians for Rayleigh scatters and merged deposits.
_COMPONENTS = ((0.46, 4.0, 0.0), (0.35, 16.0, 0.0), (0.175, 50.0, 0.06))
_OUTLIER_SHARE = 0.015


class Optics(NamedTuple):
    """What the likelihood knows of the detector."""

    mu: np.ndarray
    """[keV, process], in 1/mm."""
    inner_radius_mm: float
    half_length_mm: float
    position_variance: Vector
    energy_variance_per_kev: float
    components: tuple[Vector, ...]
    outlier_share: float


def optics_of(detector: Detector) -> Optics:
    x, y, z = (float(cell) ** 2 / 12 for cell in detector.cell_mm)
    return Optics(
        attenuation_table(load_material(detector.material)).astype(f32),
        f32(detector.inner_radius_mm),
        f32(0.5 * detector.length_mm),
        (f32(x), f32(y), f32(z)),
        f32(detector.energy_variance_per_kev),
        tuple(
            (f32(share), f32(p * _PER_MASS) ** 2, f32(tilt) ** 2) for share, p, tilt in _COMPONENTS
        ),
        f32(_OUTLIER_SHARE),
    )


@inlined
def decay_factor(x: float) -> float:
    """exp(−x) for x ≥ 0, in operations that vectorise; its tail past x = 20 is too heavy."""
    y = min(x, f32(200.0)) * f32(1 / 8)
    y = _ONE / (_ONE + y * (_ONE + y * (f32(0.5) + y * f32(1 / 6))))
    y *= y
    y *= y
    return y * y


@inlined
def _bell(residual_squared: float, variance: float) -> float:
    """Student's t with 15 degrees of freedom."""
    precision = _ONE / variance
    y = f32(15.0) / (f32(15.0) + min(residual_squared * precision, f32(1e4)))
    y *= y
    y *= y
    return f32(0.3924) * math.sqrt(precision) * y * y


@inlined
def scatter_density(
    optics: Optics,
    energies: Vector,
    incoming: Vector,
    outgoing: Vector,
    inverse_arms: tuple[float, float],
    tilt_variance: float,
) -> float:
    """Klein–Nishina's law, times the density of the deposit about the one that the angle implies.

    `energies` are the photon's at birth and before this scatter, and the deposit. The arms are
    the distances to the hits before and after; `tilt_variance` blurs the incoming direction.
    """
    born, before, deposit = energies
    cosine = dot(incoming, outgoing)
    sine_squared = max(_ONE - cosine * cosine, f32(0.0))
    growth = _ONE + before * _PER_MASS * (_ONE - cosine)
    ratio = _ONE / growth
    after = before * ratio
    square = ratio * ratio

    back = scaled(along(outgoing, incoming, -cosine), inverse_arms[0])
    ahead = scaled(along(incoming, outgoing, -cosine), inverse_arms[1])
    vx, vy, vz = optics.position_variance
    cosine_variance = f32(2.0) * (
        vx * (back[0] * (back[0] - ahead[0]) + ahead[0] * ahead[0])
        + vy * (back[1] * (back[1] - ahead[1]) + ahead[1] * ahead[1])
        + vz * (back[2] * (back[2] - ahead[2]) + ahead[2] * ahead[2])
    )
    # Near 0° and 180° the first order vanishes, and the second is what remains.
    wobble = vx * (inverse_arms[0] * inverse_arms[0] + inverse_arms[1] * inverse_arms[1])
    cosine_variance += sine_squared * tilt_variance + f32(2.0) * wobble * wobble
    kev_per_cosine = after * after * _PER_MASS
    leverage = kev_per_cosine * kev_per_cosine

    # The deposits are scaled to sum to the energy at birth, which the last term accounts for.
    from_rest, from_here = (_ONE - square) * after, square * max(before - after, f32(0.5) * deposit)
    shared = (from_rest - from_here) * (from_rest - from_here) / born
    spread = max((_ONE - square) * from_rest + square * from_here - shared, f32(0.0))
    variance = optics.energy_variance_per_kev * spread + leverage * cosine_variance + f32(0.01)
    doppler = after * after * max(_ONE + square - f32(2.0) * ratio * cosine, f32(0.0))
    tilting = leverage * sine_squared

    residual = (before - after - deposit) * (before - after - deposit)
    narrow, middle, wide = optics.components
    density = (
        narrow[0] * _bell(residual, variance + doppler * narrow[1] + tilting * narrow[2])
        + middle[0] * _bell(residual, variance + doppler * middle[1] + tilting * middle[2])
        + wide[0] * _bell(residual, variance + doppler * wide[1] + tilting * wide[2])
        + optics.outlier_share / before
    )
    return square * (ratio + growth - sine_squared) * density
