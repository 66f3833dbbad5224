"""Where decays can be: known from the attenuation map or the scanner, never from the activity."""

from dataclasses import dataclass

import numpy as np

from direct3g.geometry.grid import Volume

# About a tenth of lung, and a hundred times air.
BODY_THRESHOLD_PER_MM = 3e-4


@dataclass(frozen=True)
class Support:
    """An elliptic cylinder along z."""

    centre_mm: tuple[float, float]
    radii_mm: tuple[float, float]
    z_range_mm: tuple[float, float]

    @classmethod
    def cylinder(cls, radius_mm: float, length_mm: float) -> "Support":
        return cls((0.0, 0.0), (radius_mm, radius_mm), (-0.5 * length_mm, 0.5 * length_mm))

    @classmethod
    def around(cls, mask: Volume) -> "Support":
        """A tight cylinder that holds every voxel of a mask that is not empty."""
        grid = mask.grid
        rows, columns = np.nonzero(mask.data.any(axis=0))
        points = np.stack([grid.centres(0)[columns], grid.centres(1)[rows]], axis=1)
        centre = 0.5 * (points.min(axis=0) + points.max(axis=0))
        corners = np.abs(points - centre) + 0.5 * np.asarray(grid.spacing_mm[:2])
        radii = corners.max(axis=0)
        radii *= np.linalg.norm(corners / radii, axis=1).max()
        z = grid.centres(2)[mask.data.any(axis=(1, 2))]
        half = 0.5 * grid.spacing_mm[2]
        return cls(
            (float(centre[0]), float(centre[1])),
            (float(radii[0]), float(radii[1])),
            (float(z[0] - half), float(z[-1] + half)),
        )


def body_mask(mu_511: Volume) -> Volume:
    """Matter, with the gas that it encloses in each slice."""
    from scipy import ndimage

    if not (mu_511.data > BODY_THRESHOLD_PER_MM).any():
        return mu_511.with_data(np.zeros(mu_511.grid.shape, bool))
    in_plane = np.zeros((3, 3, 3), bool)
    in_plane[1] = ndimage.generate_binary_structure(2, 1)
    regions, _ = ndimage.label(mu_511.data <= BODY_THRESHOLD_PER_MM, in_plane)
    outside = np.zeros(regions.max() + 1, bool)
    for border in (regions[:, [0, -1], :], regions[:, :, [0, -1]]):
        outside[border] = True
    outside[0] = False
    return mu_511.with_data(~outside[regions])
