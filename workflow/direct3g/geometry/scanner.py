"""Scanners: a three-gamma detector, and the time-of-flight detector that it is compared with."""

import math
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from direct3g.datafiles import Section, find_datafile
from direct3g.errors import InputError
from direct3g.files import PathLike
from direct3g.physics.constants import FWHM_PER_SIGMA, LIGHT_MM_PER_NS

Modality = Literal["3g", "tof"]


@dataclass(frozen=True)
class Detector:
    """A hollow cylinder of one material.

    `cell_mm` is the readout cell: (x, y, z) in a three-gamma detector, and a crystal's pitch
    (around, deep, along z) in a TOF detector. `energy_fwhm` is a fraction, at 511 keV.
    """

    modality: Modality
    material: str
    inner_radius_mm: float
    outer_radius_mm: float
    length_mm: float
    cell_mm: tuple[float, ...]
    energy_fwhm: float
    tof_fwhm_ps: float | None = None
    window_kev: tuple[float, ...] | None = None

    @property
    def energy_variance_per_kev(self) -> float:
        """A deposit E is measured with variance E times this."""
        return (self.energy_fwhm * 511.0 / FWHM_PER_SIGMA) ** 2 / 511.0

    @property
    def tof_sigma_mm(self) -> float | None:
        """The error of the position along the LOR that timing gives."""
        if self.tof_fwhm_ps is None:
            return None
        return 0.5 * LIGHT_MM_PER_NS * 1e-3 * self.tof_fwhm_ps / FWHM_PER_SIGMA

    def ideal(self) -> "Detector":
        """The same detector, with positions and energies measured exactly."""
        return replace(self, cell_mm=(0.0, 0.0, 0.0), energy_fwhm=0.0)

    def bed_positions(self, z_low_mm: float, z_high_mm: float) -> tuple[float, ...]:
        """Where the detector's centre is, in the phantom's frame, for equal shares of the time.

        A three-gamma detector stays put. A TOF detector that is shorter than the range steps over
        it, overlapping by at least half, and overhangs each end by a quarter of its length.
        """
        span = z_high_mm - z_low_mm
        if self.modality == "3g" or span <= self.length_mm:
            return (0.0,)
        travel = span - 0.5 * self.length_mm
        beds = 1 + math.ceil(travel / (0.5 * self.length_mm))
        middle = 0.5 * (z_low_mm + z_high_mm)
        return tuple((middle + travel * np.linspace(-0.5, 0.5, beds)).tolist())


@dataclass(frozen=True)
class Scanner:
    name: str
    three_gamma: Detector
    tof: Detector

    def detector(self, modality: str) -> Detector:
        return {"3g": self.three_gamma, "tof": self.tof}[modality]

    @property
    def bore_radius_mm(self) -> float:
        return min(self.three_gamma.inner_radius_mm, self.tof.inner_radius_mm)


_KEYS = (
    "material",
    "inner_radius_mm",
    "outer_radius_mm",
    "length_mm",
    "cell_mm",
    "energy_fwhm",
    "tof_fwhm_ps",
)


def load_scanner(name_or_path: PathLike) -> Scanner:
    path = find_datafile("scanners", name_or_path)
    file = Section.read(path, ("three_gamma", "tof"))
    return Scanner(
        path.stem,
        _detector("3g", file.section("three_gamma", _KEYS)),
        _detector("tof", file.section("tof", (*_KEYS, "window_kev"))),
    )


def _detector(modality: Modality, section: Section) -> Detector:
    timed = modality == "tof" or section.values.get("tof_fwhm_ps") is not None
    detector = Detector(
        modality=modality,
        material=str(section.get("material")).lower(),
        inner_radius_mm=section.positive("inner_radius_mm"),
        outer_radius_mm=section.positive("outer_radius_mm"),
        length_mm=section.positive("length_mm"),
        cell_mm=section.positives("cell_mm", 3),
        energy_fwhm=section.positive("energy_fwhm", at_most=1),
        tof_fwhm_ps=section.positive("tof_fwhm_ps") if timed else None,
        window_kev=section.positives("window_kev", 2) if modality == "tof" else None,
    )
    if detector.outer_radius_mm <= detector.inner_radius_mm:
        raise InputError(f"{section.where}outer_radius_mm: must exceed inner_radius_mm.")
    return detector


def window_acceptance(detector: Detector) -> float:
    """The share of fully absorbed pairs that pass the energy window."""
    if detector.window_kev is None:
        return 1.0
    width = math.sqrt(2 * 511.0 * detector.energy_variance_per_kev)
    low, high = (math.erf((limit - 511.0) / width) for limit in detector.window_kev)
    return (0.5 * (high - low)) ** 2
