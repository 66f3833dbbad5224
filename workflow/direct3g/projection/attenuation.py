"""Line integrals through an attenuation map, by the midpoint rule on nearest voxels."""

from typing import NamedTuple

import numpy as np

from direct3g.casts import f32, i32, u32
from direct3g.geometry.grid import Volume
from direct3g.geometry.vectors import Vector, along, clip_to_box, shared, single

_COARSEST_SIDE = 96


class MuMap(NamedTuple):
    """Attenuation coefficients in 1/mm, laid out for compiled code. Positions are in mm."""

    values: np.ndarray
    """Flat, with a border of zeros."""
    corner: Vector
    """The outer corner of the border."""
    low: Vector
    high: Vector
    voxels_per_mm: Vector
    strides: tuple[int, int]
    steps_per_mm: float


def coarsened(volume: Volume, factor: int) -> Volume:
    """The means over cubes of `factor` voxels a side, padded with zeros at the far edges."""
    data = volume.data.astype(f32, copy=False)
    for axis in range(3):
        first, *others = (
            data[(slice(None),) * axis + (slice(k, None, factor),)] for k in range(factor)
        )
        data = first.copy()
        for each in others:
            data[tuple(map(slice, each.shape))] += each
    data /= f32(factor**3)
    nz, ny, nx = data.shape
    spacing = factor * np.array(volume.grid.spacing_mm)
    return Volume(data, volume.grid.of((nx, ny, nz), spacing, volume.grid.low_mm + spacing / 2))


def coarsening_factor(volume: Volume) -> int:
    """The factor that leaves about 100 voxels a side, so that the map fits the CPU's cache."""
    return max(1, round(max(volume.grid.size) / _COARSEST_SIDE))


def mu_map_of(mu: Volume) -> MuMap:
    """A coarsened copy of `mu`, in 1/mm, for `optical_depth`."""
    mu = coarsened(mu, coarsening_factor(mu))
    values, spacing = np.pad(mu.data, 1), np.array(mu.grid.spacing_mm)
    _, ny, nx = values.shape
    return MuMap(
        values.ravel(),
        single(mu.grid.low_mm - spacing),
        single(mu.grid.low_mm),
        single(mu.grid.high_mm),
        single(1 / spacing),
        (i32(nx), i32(nx * ny)),
        f32(1 / (1.5 * spacing.min())),
    )


@shared
def optical_depth(mu: MuMap, point: Vector, direction: Vector, length: float) -> float:
    """∫ μ dl over `length` mm from `point`. The chance of getting through is exp(−depth)."""
    near, far = clip_to_box(point, direction, mu.low, mu.high, (f32(0.0), length))
    sound = abs(point[0]) + abs(point[1]) + abs(point[2]) + length < f32(1e5)
    if not (near < far and sound):
        return f32(0.0)
    steps = i32(i32((far - near) * mu.steps_per_mm) + i32(1))
    step_mm = (far - near) / f32(steps)
    start, scale = along(point, direction, near + f32(0.5) * step_mm), mu.voxels_per_mm
    x, dx = (start[0] - mu.corner[0]) * scale[0], direction[0] * step_mm * scale[0]
    y, dy = (start[1] - mu.corner[1]) * scale[1], direction[1] * step_mm * scale[1]
    z, dz = (start[2] - mu.corner[2]) * scale[2], direction[2] * step_mm * scale[2]
    total, values = f32(0.0), mu.values
    for step in range(steps):
        k = f32(i32(step))
        offset = i32(i32(z + k * dz) * mu.strides[1]) + i32(i32(y + k * dy) * mu.strides[0])
        total += values[u32(offset + i32(x + k * dx))]
    return total * step_mm
