"""Materials and their photon cross sections, from xraylib."""

import functools
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import xraylib

from direct3g.errors import InputError
from direct3g.files import bundled
from direct3g.text import read_yaml

Process = Literal["photoelectric", "compton", "rayleigh"]
PROCESSES: tuple[Process, ...] = ("photoelectric", "compton", "rayleigh")

# xraylib's tables end near 800 keV.
_TABLE_END_KEV = 790.0
_SLOPE_FROM_KEV = 700.0


@dataclass(frozen=True)
class Material:
    name: str
    density_g_cm3: float
    elements: tuple[int, ...]
    mass_fractions: tuple[float, ...]

    def with_density(self, density_g_cm3: float, name: str) -> "Material":
        return replace(self, density_g_cm3=density_g_cm3, name=name)

    def partial_attenuation(self, process: Process, energy_kev: float) -> float:
        """Linear coefficient of one process, in 1/mm."""
        per_element = [mass_cross_section(z, process, energy_kev) for z in self.elements]
        return 0.1 * self.density_g_cm3 * float(np.dot(per_element, self.mass_fractions))

    def attenuation(self, energy_kev: float) -> float:
        """Linear attenuation coefficient, in 1/mm."""
        return sum(self.partial_attenuation(process, energy_kev) for process in PROCESSES)


def mass_cross_section(atomic_number: int, process: Process, energy_kev: float) -> float:
    """In cm²/g. Past the tables, Compton follows Klein–Nishina and the others a power law."""
    table = {
        "photoelectric": xraylib.CS_Photo,
        "compton": xraylib.CS_Compt,
        "rayleigh": xraylib.CS_Rayl,
    }[process]
    if energy_kev <= _TABLE_END_KEV:
        return table(atomic_number, float(energy_kev))
    at_end = table(atomic_number, _TABLE_END_KEV)
    if process == "compton":
        return at_end * xraylib.CS_KN(float(energy_kev)) / xraylib.CS_KN(_TABLE_END_KEV)
    slope = np.log(at_end / table(atomic_number, _SLOPE_FROM_KEV)) / np.log(
        _TABLE_END_KEV / _SLOPE_FROM_KEV
    )
    return float(at_end * (energy_kev / _TABLE_END_KEV) ** slope)


@functools.cache
def builtin_materials() -> dict[str, Material]:
    materials = {}
    for name, entry in read_yaml(bundled("resources", "materials.yaml")).items():
        if "formula" in entry:
            compound = xraylib.CompoundParser(entry["formula"])
        else:
            compound = xraylib.GetCompoundDataNISTByName(entry["nist"])
        materials[name] = Material(
            name,
            float(entry["density_g_cm3"]),
            tuple(compound["Elements"]),
            tuple(compound["massFractions"]),
        )
    return materials


def load_material(name: str) -> Material:
    materials = builtin_materials()
    if name not in materials:
        raise InputError(f"unknown material '{name}'. Known: {', '.join(materials)}.")
    return materials[name]
