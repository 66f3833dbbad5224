"""What each kind of event is along its line. The CPU and CUDA launchers both call these.

A kernel is a ray, and a shape that `*_weight` turns into the weight of the plane at t.
"""

from typing import NamedTuple

import numpy as np

from direct3g.casts import f32, i32, u32
from direct3g.events.columns import PROFILE_SAMPLES
from direct3g.geometry.vectors import Vector, heading, row, shared
from direct3g.projection.joseph import (
    GAUSSIAN_AREA,
    GAUSSIAN_REACH,
    Lattice,
    Ray,
    cast_ray,
    gaussian,
)


class TofLines(NamedTuple):
    centre: np.ndarray
    direction: np.ndarray
    sigma_mm: float


class ProfileLines(NamedTuple):
    """As in ProfileEvents, but the profile includes the prompt gamma's attenuation."""

    start: np.ndarray
    end: np.ndarray
    profile: np.ndarray


@shared
def split_gaussian(
    lattice: Lattice, centre: Vector, direction: Vector, sigmas: tuple[float, float], area: float
) -> tuple[Ray, Vector]:
    """Two half Gaussians that meet at the centre, with `sigmas` behind and ahead."""
    reach = f32(GAUSSIAN_REACH)
    ray = cast_ray(lattice, centre, direction, (-reach * sigmas[0], reach * sigmas[1]))
    height = area * abs(ray.t_step) / (f32(GAUSSIAN_AREA) * (sigmas[0] + sigmas[1]))
    return ray, (height, f32(1.0) / sigmas[0], f32(1.0) / sigmas[1])


@shared
def gaussian_weight(shape: Vector, t: float) -> float:
    x = t * (shape[1] if t < f32(0.0) else shape[2])
    return shape[0] * gaussian(x * x)


@shared
def tof_kernel(lattice: Lattice, lines: TofLines, event: int) -> tuple[Ray, Vector]:
    centre, direction = row(lines.centre, event), row(lines.direction, event)
    return split_gaussian(lattice, centre, direction, (lines.sigma_mm, lines.sigma_mm), f32(1.0))


@shared
def profile_kernel(lattice: Lattice, lines: ProfileLines, event: int) -> tuple[Ray, float]:
    """The shape is the number of samples in a mm."""
    start = row(lines.start, event)
    direction, length = heading(start, row(lines.end, event))
    ray = cast_ray(lattice, start, direction, (f32(0.0), length))
    return ray, f32(PROFILE_SAMPLES) / max(length, f32(1e-6))


@shared
def profile_place(samples_per_mm: float, t: float) -> tuple[int, float]:
    """The sample before t, and how far t is on the way to the next."""
    place = min(max(t * samples_per_mm - f32(0.5), f32(0.0)), f32(PROFILE_SAMPLES - 1.001))
    return u32(i32(place)), place - f32(i32(place))


@shared
def profile_weight(profile: np.ndarray, event: int, samples_per_mm: float, t: float) -> float:
    sample, share = profile_place(samples_per_mm, t)
    low, high = f32(profile[event, sample]), f32(profile[event, sample + u32(1)])
    root = (low + share * (high - low)) * f32(1 / 255)
    return root * root
