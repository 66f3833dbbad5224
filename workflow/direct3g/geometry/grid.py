"""Voxel grids, and the one type that carries an array with its grid."""

from dataclasses import dataclass

import numpy as np

Triple = tuple[float, float, float]
Box = tuple[slice, ...]


@dataclass(frozen=True)
class Grid:
    """Axis-aligned voxels. Every field is in (x, y, z) order; the origin is voxel 0's centre."""

    size: tuple[int, int, int]
    spacing_mm: Triple
    origin_mm: Triple

    @classmethod
    def centred(cls, size: tuple[int, int, int], spacing_mm: object) -> "Grid":
        """A grid whose middle is at (0, 0, 0). The spacing is one number, or three."""
        spacing = np.broadcast_to(np.asarray(spacing_mm, float), 3)
        return cls.of(size, spacing, -0.5 * (np.asarray(size) - 1) * spacing)

    @classmethod
    def of(cls, size: object, spacing_mm: object, origin_mm: object) -> "Grid":
        """From any three sequences, such as arrays read from a file."""
        nx, ny, nz = np.asarray(size, int).tolist()
        dx, dy, dz = np.asarray(spacing_mm, float).tolist()
        x, y, z = np.asarray(origin_mm, float).tolist()
        return cls((nx, ny, nz), (dx, dy, dz), (x, y, z))

    def table(self) -> np.ndarray:
        """Size, spacing and origin as three rows, for files. `Grid.of(*table)` undoes it."""
        return np.array([self.size, self.spacing_mm, self.origin_mm])

    @property
    def shape(self) -> tuple[int, int, int]:
        """The shape of an array on this grid: (z, y, x)."""
        return self.size[::-1]

    @property
    def voxel_ml(self) -> float:
        return float(np.prod(self.spacing_mm)) / 1000.0

    @property
    def low_mm(self) -> np.ndarray:
        """The outer corner of voxel 0."""
        return np.asarray(self.origin_mm) - 0.5 * np.asarray(self.spacing_mm)

    @property
    def high_mm(self) -> np.ndarray:
        """The outer corner of the last voxel."""
        return self.low_mm + np.asarray(self.size) * np.asarray(self.spacing_mm)

    def centres(self, axis: int) -> np.ndarray:
        """Voxel centres in mm along x (0), y (1) or z (2)."""
        return self.origin_mm[axis] + self.spacing_mm[axis] * np.arange(self.size[axis])

    def coordinates(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """x, y and z of the voxel centres, shaped to broadcast against an array on this grid."""
        return self.centres(0), self.centres(1)[:, None], self.centres(2)[:, None, None]

    def nearest_voxels(self, points_mm: np.ndarray) -> np.ndarray:
        """The flat index of the voxel that holds each of n × 3 points, or is nearest to it."""
        index = ((points_mm - self.low_mm) // self.spacing_mm).astype(int)
        return np.ravel_multi_index(tuple(index.T[::-1]), self.shape, mode="clip")

    def position_of(self, index_zyx: object) -> np.ndarray:
        """The (x, y, z) in mm of the voxel centres at these array indices."""
        return self.origin_mm + np.asarray(index_zyx)[..., ::-1] * np.asarray(self.spacing_mm)


@dataclass(frozen=True, eq=False)
class Volume:
    """`data[z, y, x]` on `grid`. For a patient, x runs left, y to the back and z to the head."""

    data: np.ndarray
    grid: Grid

    def __post_init__(self) -> None:
        if self.data.shape != self.grid.shape:
            raise ValueError(f"array of shape {self.data.shape} on a grid of {self.grid.shape}")

    def with_data(self, data: np.ndarray) -> "Volume":
        """A volume of other values on the same grid."""
        return Volume(data, self.grid)

    def peak_mm(self) -> np.ndarray:
        """The (x, y, z) of the centre of the voxel with the largest value."""
        return self.grid.position_of(np.unravel_index(np.argmax(self.data), self.data.shape))

    def moved(self, shift_mm: np.ndarray) -> "Volume":
        """The same values, with the grid shifted by (x, y, z) in mm."""
        grid = self.grid
        return Volume(self.data, Grid.of(grid.size, grid.spacing_mm, grid.origin_mm + shift_mm))

    def resampled(self, grid: Grid) -> "Volume":
        """The mean over each new voxel, with zero outside. The integral is kept where both are."""
        data = self.data.astype(np.float32, copy=False)
        for axis in (2, 1, 0):
            old, new = self.grid.spacing_mm[axis] / 2, grid.spacing_mm[axis] / 2
            apart = grid.centres(axis)[:, None] - self.grid.centres(axis)
            overlap = np.minimum(apart + new, old) - np.maximum(apart - new, -old)
            shares = np.where(overlap > 1e-4 * old, overlap / (2 * new), 0).astype(np.float32)
            data = np.tensordot(data, shares, axes=(0, 1))
        return Volume(np.ascontiguousarray(data), grid)

    def crop(self, box: Box) -> "Volume":
        """The voxels within these (z, y, x) slices, in the same place as before."""
        data = self.data[box]
        origin = self.grid.position_of([part.start for part in box])
        return Volume(data, Grid.of(data.shape[::-1], self.grid.spacing_mm, origin))

    def on_grid(self, grid: Grid) -> "Volume":
        """Cropped, or padded with zeros, to a grid whose voxels line up with this one's."""
        shift = (np.array(self.grid.origin_mm) - grid.origin_mm) / grid.spacing_mm
        same_spacing = np.allclose(grid.spacing_mm, self.grid.spacing_mm, rtol=1e-5)
        if not same_spacing or np.abs(shift - np.round(shift)).max() > 0.01:
            raise ValueError(f"{self.grid} does not line up with {grid}")
        offset = np.round(shift[::-1]).astype(int)
        low = np.clip(offset, 0, grid.shape)
        high = np.clip(offset + self.data.shape, low, grid.shape)
        data = np.zeros(grid.shape, self.data.dtype)
        if (high > low).all():
            source = tuple(map(slice, low - offset, high - offset))
            data[tuple(map(slice, low, high))] = self.data[source]
        return Volume(data, grid)


def bounding_box(mask: np.ndarray, margin: int = 0) -> Box:
    """The slices that hold all of a mask that is not empty, and `margin` voxels around it."""
    box = []
    for axis, length in enumerate(mask.shape):
        used = np.flatnonzero(mask.any(axis=tuple({0, 1, 2} - {axis})))
        box.append(slice(max(int(used[0]) - margin, 0), min(int(used[-1]) + 1 + margin, length)))
    return tuple(box)
