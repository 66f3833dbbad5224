"""The part of an image grid that is reconstructed, with its attenuation."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from direct3g.errors import InputError
from direct3g.files import PathLike
from direct3g.geometry.grid import Grid, Volume, bounding_box
from direct3g.geometry.scanner import Detector
from direct3g.geometry.support import Support, body_mask
from direct3g.hdf5 import create_hdf5, open_hdf5
from direct3g.physics.constants import ELECTRON_MASS_KEV
from direct3g.physics.isotope import Isotope
from direct3g.physics.positron import displacement_quantiles
from direct3g.reconstruction.sensitivity import sensitivities
from direct3g.simulation.acquisition import Acquisition

_KIND, _VERSION = "direct3g field", 1
_MARGIN_MM = 3.0


@dataclass(frozen=True, eq=False)
class Field:
    """All that a method may know besides the events. Volumes are cropped to the mask's box."""

    image_grid: Grid
    mask: Volume
    mu_511: Volume
    mu_prompt: Volume
    sensitivity: Volume
    """The chance that a β⁺ decay in a voxel gives an event."""
    geometric_sensitivity: Volume
    """The same without the body."""

    @property
    def grid(self) -> Grid:
        return self.mask.grid

    @property
    def support(self) -> Support:
        return Support.around(self.mask)


def build_field(
    mu_511: Volume,
    mu_prompt: Volume,
    detector: Detector,
    isotope: Isotope,
    beds_mm: tuple[float, ...],
) -> Field:
    """The body and a margin for positrons; with no body, all the grid that is in the bore."""
    grid, body = mu_511.grid, body_mask(mu_511).data
    x, y, _ = grid.coordinates()
    mask = np.broadcast_to(np.hypot(x, y) < 0.95 * detector.inner_radius_mm, grid.shape)
    if body.any():
        margin = int(np.ceil(_MARGIN_MM / min(grid.spacing_mm)))
        mask = mask & ndimage.binary_dilation(body, iterations=margin)
    if not mask.any():
        raise InputError("the attenuation map has no matter inside the scanner. Check its origin.")
    box = bounding_box(mask)
    outline, mu_511, mu_prompt = (
        each.crop(box) for each in (Volume(mask, grid), mu_511, mu_prompt)
    )
    energies = (ELECTRON_MASS_KEV, isotope.prompt_kev)
    attenuated, geometric = sensitivities(outline, (mu_511, mu_prompt), detector, energies, beds_mm)
    # A positron that annihilates in flight gives no photons of 511 keV.
    at_rest = np.float32(displacement_quantiles(isotope)[1])
    chances = (each.with_data(at_rest * each.data) for each in (attenuated, geometric))
    return Field(grid, outline, mu_511, mu_prompt, *chances)


def activity_scale(grid: Grid, acquisition: Acquisition, isotope: Isotope) -> float:
    """From β⁺ decays in a voxel to kBq/mL, or to β⁺ decays per mL if the duration is unknown."""
    if acquisition.duration_s is None:
        return 1.0 / grid.voxel_ml
    return 1e-3 / (grid.voxel_ml * acquisition.duration_s * isotope.positron_fraction)


_VOLUMES = ("mask", "mu_511", "mu_prompt", "sensitivity", "geometric_sensitivity")


def save_field(field: Field, path: PathLike) -> None:
    with create_hdf5(path, _KIND, _VERSION) as file:
        file.attrs["image_grid"], file.attrs["grid"] = field.image_grid.table(), field.grid.table()
        for name in _VOLUMES:
            file.create_dataset(name, data=getattr(field, name).data, compression="lzf")


def load_field(path: PathLike) -> Field:
    with open_hdf5(path, _KIND, _VERSION) as file:
        grid = Grid.of(*file.attrs["grid"])
        volumes = {name: Volume(file[name][...], grid) for name in _VOLUMES}
        return Field(Grid.of(*file.attrs["image_grid"]), **volumes)
