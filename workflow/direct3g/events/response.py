"""What a detector measures of true interactions. Each event's noise follows from its number."""

import math
from statistics import NormalDist

import numpy as np

from direct3g.casts import u32
from direct3g.compiled import compiled, inlined
from direct3g.events.columns import MAX_PHOTON_HITS, PhotonHits, ThreeGammaEvents, TofEvents, Truth
from direct3g.events.grouping import KEV, TIME, X, Y, Z, distance_squared
from direct3g.events.interactions import Interactions
from direct3g.events.selection import MAX_EVENT_ROWS
from direct3g.geometry.scanner import Detector
from direct3g.geometry.scanner import window_acceptance as window_acceptance  # Its first home.
from direct3g.physics.constants import LIGHT_MM_PER_NS
from direct3g.physics.random import normal, reseed, uniform

_SMALLEST_KEV = 0.01
# A lookup is several times faster than a logarithm and a root, and reaches 3.8 σ.
_NORMAL_QUANTILES = np.array([NormalDist().inv_cdf((k + 0.5) / 8192) for k in range(8192)], "f4")


def measure_three_gamma(
    found: Interactions, detector: Detector, seed: int
) -> tuple[ThreeGammaEvents, Truth]:
    """Merge what a cell cannot resolve, blur the rest, and forget the order."""
    events, rows = len(found.key), len(found.values)
    offsets = np.zeros((3, events + 1), np.int64)
    position, energy = np.empty((3, rows, 3), np.float32), np.empty((3, rows), np.float32)
    rank, tof = np.empty((3, rows), np.int8), np.empty(events, np.float32)
    noise = (detector.energy_variance_per_kev, detector.tof_sigma_mm or 0.0)
    kept = _measure(found, detector.cell_mm, noise, seed, (offsets, position, energy, rank), tof)
    ends = offsets[:, len(kept)]
    photons = [
        PhotonHits(offsets[k, : len(kept) + 1], position[k, : ends[k]], energy[k, : ends[k]])
        for k in range(3)
    ]
    timing = None if detector.tof_sigma_mm is None else tof[: len(kept)]
    ranks = [rank[k, : ends[k]] for k in range(3)]
    vertex = found.vertex if len(kept) == events else found.vertex[kept]
    return (
        ThreeGammaEvents(found.key[kept], photons[0], photons[1], photons[2], timing),
        Truth(ranks[0], ranks[1], ranks[2], vertex[:, 0], vertex[:, 1]),
    )


@inlined
def _timing(found: Interactions, event: int, sigma_mm: float, rng: np.ndarray) -> float:
    first, second = found.offsets[3 * event + 1], found.offsets[3 * event + 2]
    delay = found.values[first, TIME] - found.values[second, TIME]
    return 0.5 * LIGHT_MM_PER_NS * delay + sigma_mm * normal(rng)


@inlined
def _cell_centre(coordinate: float, cell: float) -> float:
    return (np.floor(coordinate * (1.0 / cell)) + 0.5) * cell if cell > 0.0 else coordinate


@inlined
def _merge(hits: np.ndarray, count: int, cell: tuple[float, ...]) -> int:
    """Join deposits in one cell, or closer than its longest side, in the earlier one's place."""
    reach = max(cell[0], cell[1], cell[2]) ** 2
    later = 1
    while later < count:
        partner = -1
        for earlier in range(later):
            distance = distance_squared(hits, earlier, later)
            together = distance < 3.0 * reach
            if together and distance >= reach:
                for axis in range(3):
                    here = _cell_centre(hits[earlier, axis], cell[axis])
                    together &= here == _cell_centre(hits[later, axis], cell[axis])
            if together:
                partner = earlier
        if partner < 0:
            later += 1
            continue
        hits[partner, KEV] += hits[later, KEV]
        for axis in range(3):
            share = hits[later, KEV] / hits[partner, KEV]
            hits[partner, axis] += share * (hits[later, axis] - hits[partner, axis])
        count -= 1
        for moved in range(later, count):
            for column in range(4):
                hits[moved, column] = hits[moved + 1, column]
        later = max(partner, 1)
    return count


@compiled
def _measure(
    found: Interactions,
    cell: tuple[float, ...],
    noise: tuple[float, float],
    seed: int,
    out: tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray],
    tof: np.ndarray,
) -> np.ndarray:
    offsets, position, energy, rank = out
    rng = np.zeros(1, np.uint64)
    hits, places = np.empty((MAX_EVENT_ROWS, 4)), np.empty(MAX_EVENT_ROWS, np.uint32)
    reach = max(cell[0], cell[1], cell[2]) ** 2
    kept, written = np.empty(len(found.key), np.int64), 0
    for event in range(len(found.key)):
        reseed(rng, seed, found.key[event])
        most = 0
        for photon in range(3):
            begin = found.offsets[3 * event + photon]
            count = found.offsets[3 * event + photon + 1] - begin
            crowded = False
            for hit in range(count):
                for column in range(4):
                    hits[hit, column] = found.values[begin + hit, column]
                for earlier in range(hit):
                    crowded |= distance_squared(hits, earlier, hit) < 3.0 * reach
            if crowded:
                count = _merge(hits, count, cell)
            most, first_row = max(most, count), offsets[photon, written]
            for hit in range(count):
                error = _NORMAL_QUANTILES[u32(uniform(rng) * len(_NORMAL_QUANTILES))]
                blurred = hits[hit, KEV] + math.sqrt(noise[0] * hits[hit, KEV]) * error
                hits[hit, KEV], places[hit] = max(blurred, _SMALLEST_KEV), first_row
                for earlier in range(hit):
                    larger = hits[hit, KEV] > hits[earlier, KEV]
                    places[earlier] += larger
                    places[hit] += not larger
            for hit in range(count):
                row = places[hit]
                for axis in range(3):
                    position[photon, row, axis] = _cell_centre(hits[hit, axis], cell[axis])
                energy[photon, row], rank[photon, row] = hits[hit, KEV], hit
            offsets[photon, written + 1] = first_row + count
        if most <= MAX_PHOTON_HITS:
            if noise[1] > 0.0:
                tof[written] = _timing(found, event, noise[1], rng)
            kept[written] = event
            written += 1
    return kept[:written]


def measure_tof(
    found: Interactions, detector: Detector, bed_mm: np.ndarray, seed: int
) -> TofEvents:
    """Each photon is read at the crystal under its centre of energy, and must pass the window."""
    assert detector.window_kev is not None and detector.tof_sigma_mm is not None
    centres, energies, tof = _sum_photons(
        found, detector.energy_variance_per_kev, detector.tof_sigma_mm, seed
    )
    around, deep, axial = detector.cell_mm
    angle_step = 2 * np.pi / round(2 * np.pi * detector.inner_radius_mm / around)
    angle = angle_step * (np.floor(np.arctan2(centres[..., Y], centres[..., X]) / angle_step) + 0.5)
    layer = np.floor((np.hypot(centres[..., X], centres[..., Y]) - detector.inner_radius_mm) / deep)
    radius = detector.inner_radius_mm + deep * (np.maximum(layer, 0) + 0.5)
    z = bed_mm + axial * (np.floor((centres[..., Z] - bed_mm) / axial) + 0.5)
    ends = np.stack([radius * np.cos(angle), radius * np.sin(angle), z], axis=-1, dtype=np.float32)
    low, high = detector.window_kev
    passed = ((energies >= low) & (energies <= high)).all(axis=0)
    return TofEvents(ends[0, passed], ends[1, passed], tof[passed])


@compiled
def _sum_photons(
    found: Interactions, variance_per_kev: float, sigma_mm: float, seed: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    events = len(found.key)
    centres, energies = np.zeros((2, events, 3), np.float32), np.empty((2, events), np.float32)
    tof, rng = np.empty(events, np.float32), np.zeros(1, np.uint64)
    for event in range(events):
        reseed(rng, seed, found.key[event])
        for side in range(2):
            total = 0.0
            for row in range(
                found.offsets[3 * event + side + 1], found.offsets[3 * event + side + 2]
            ):
                total += found.values[row, KEV]
                for axis in range(3):
                    centres[side, event, axis] += found.values[row, KEV] * found.values[row, axis]
            for axis in range(3):
                centres[side, event, axis] /= total
            energies[side, event] = total + math.sqrt(variance_per_kev * total) * normal(rng)
        tof[event] = _timing(found, event, sigma_mm, rng)
    return centres, energies, tof
