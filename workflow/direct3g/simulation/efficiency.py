"""The chance that the detector absorbs a photon fully, by where and how it enters."""

import math

import numpy as np

from direct3g.compiled import compiled, inlined
from direct3g.geometry.scanner import Detector
from direct3g.physics.materials import load_material
from direct3g.physics.random import reseed, uniform
from direct3g.physics.tables import PhotonTables, photon_tables
from direct3g.simulation.fast import ring_of
from direct3g.simulation.transport import MAX_INTERACTIONS, Body, Ring, absorb

_BINS = (5, 40, 24)
_PHOTONS_PER_BIN = 60


def efficiency_table(detector: Detector, energy_kev: float) -> np.ndarray:
    """[sine of the incidence in the plane, z of the entry, z of the direction], by Monte Carlo."""
    origin = (0.0, 0.0, 0.0)
    vacuum = Body(np.zeros((1, 1, 1), np.uint8), np.full((2, 3), 1e-9), origin, origin, origin)
    tables = photon_tables(load_material(detector.material))
    return _absorbed_shares(tables, ring_of(detector), vacuum, float(energy_kev))


@inlined
def efficiency_at(table: np.ndarray, incidence: float, entry: float, rising: float) -> float:
    """`entry` is z over the half length, and `rising` the direction's z component."""
    if abs(entry) >= 1.0:
        return 0.0
    if rising < 0.0:
        entry, rising = -entry, -rising
    return table[
        np.uint32(min(incidence, 0.999) * _BINS[0]),
        np.uint32((0.5 + 0.4999 * entry) * _BINS[1]),
        np.uint32(min(rising, 0.999) * _BINS[2]),
    ]


@compiled
def _absorbed_shares(tables: PhotonTables, ring: Ring, vacuum: Body, energy: float) -> np.ndarray:
    shares = np.zeros(_BINS, np.float32)
    rng = np.zeros(1, np.uint64)
    reseed(rng, 0, 0)
    hits = np.empty((MAX_INTERACTIONS, 5))
    for i, j, k in np.ndindex(_BINS):
        for _ in range(_PHOTONS_PER_BIN):
            offset = ring.inner_mm * (i + uniform(rng)) / _BINS[0]
            z = ring.half_length_mm * (2.0 * (j + uniform(rng)) / _BINS[1] - 1.0)
            rising = (k + uniform(rng)) / _BINS[2]
            entry = (math.sqrt(ring.inner_mm**2 - offset**2), offset, z)
            direction = (math.sqrt(1.0 - rising**2), 0.0, rising)
            if absorb(rng, tables, ring, vacuum, 0.0, entry, direction, energy, hits):
                shares[i, j, k] += 1.0 / _PHOTONS_PER_BIN
    return shares
