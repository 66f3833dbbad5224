"""Every imported anatomy becomes a density in g/cm³, and that becomes materials."""

import functools
import re

import numpy as np

from direct3g.errors import InputError
from direct3g.files import PathLike, bundled
from direct3g.geometry.grid import Volume
from direct3g.physics.materials import Material, builtin_materials, load_material
from direct3g.text import read_yaml

_LADDER = ("air", "lung", "adipose", "water", "soft_tissue", "spongy_bone", "bone")
_CLASSES = (
    (0.7, "lung"),
    (0.97, "adipose"),
    (1.01, "water"),
    (1.15, "soft_tissue"),
    (1.5, "spongy_bone"),
    (np.inf, "bone"),
)
_DENSITIES = np.concatenate([[0.0], np.arange(5, 60) * 0.02, np.arange(24, 61) * 0.05])
# A usual calibration at 120 kV; a scanner's own differs by a few per cent in bone.
_HOUNSFIELD = ((-1000, -100, 0, 60, 1500, 3500), (0.0, 0.92, 1.0, 1.06, 1.92, 3.0))


def _plain(name: str) -> str:
    return re.sub(r"^g4_|[^a-z0-9]", "", name.lower())


@functools.cache
def _tissues() -> dict[str, Material]:
    known = {_plain(name): material for name, material in builtin_materials().items()}
    for name, (base, density) in read_yaml(bundled("resources", "tissue_names.yaml")).items():
        known[name] = load_material(base).with_density(float(density), name)
    return known


def tissue_named(name: str) -> Material | None:
    return _tissues().get(_plain(name))


def density_of_ct(ct: Volume, where: PathLike) -> Volume:
    if (ct.data.min() > -200 and not -150 < np.median(ct.data) < 150) or np.ptp(
        ct.data.astype("f4")
    ) < 50:
        raise InputError(
            f"{where}: values from {ct.data.min():g} to {ct.data.max():g} are not Hounsfield "
            "units, where air is −1000 and water 0. Rescale the image, or state its kind."
        )
    return ct.with_data(np.interp(ct.data, *_HOUNSFIELD).astype(np.float32))


def density_of_mu(
    mu_per_mm: Volume,
    energy_kev: float,
    where: PathLike,
    unit: str,
    table: dict[float, float] | None = None,
) -> Volume:
    """By `table` from attenuation to density, or by the usual tissues at that energy."""
    mu, water = mu_per_mm.data, load_material("water").attenuation(energy_kev)
    if mu.min() < -0.2 * water or mu.max() <= 0:
        raise InputError(
            f"{where}: values from {mu.min():g} up are not attenuation in {unit}. Convert the map."
        )
    typical = float(np.quantile(mu[mu > 0.05 * np.quantile(mu[mu > 0], 0.999)], 0.75)) / water
    if not 0.22 < typical < 2.2:
        raise InputError(
            f"{where}: read in {unit} at {energy_kev:g} keV, its tissue attenuates {typical:.2g} "
            "times as much as water. State the right unit and energy, or convert the map."
        )
    if table is None:
        ladder = map(load_material, _LADDER)
        table = {each.attenuation(energy_kev): each.density_g_cm3 for each in ladder}
    known = sorted({0.0: 0.0, **table}.items())
    known.append((3 * known[-1][0], 3 * known[-1][1]))
    return mu_per_mm.with_data(np.interp(mu, *np.array(known).T).astype(np.float32))


def materials_of(density: Volume) -> tuple[Volume, tuple[Material, ...]]:
    """Labels, in steps of 0.02 g/cm³ for soft tissue and 0.05 for bone, and their materials."""
    steps = np.searchsorted((_DENSITIES[1:] + _DENSITIES[:-1]) / 2, density.data)
    used = np.union1d([0], np.unique(steps))
    materials = [load_material("air")]
    for value in _DENSITIES[used[1:]]:
        name = next(name for limit, name in _CLASSES if value < limit)
        materials.append(
            load_material(name).with_density(round(float(value), 2), f"{name} {value:.2f}")
        )
    return density.with_data(np.searchsorted(used, steps).astype(np.uint8)), tuple(materials)
