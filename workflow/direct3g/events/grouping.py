"""Which of an event's deposits belong to which of its photons.

The kernels work on one event's deposits: rows of a scratch table with the columns below.
"""

import numpy as np

from direct3g.compiled import compiled, helper, inlined
from direct3g.physics.constants import ELECTRON_MASS_KEV

X, Y, Z, KEV, TIME, TRACK, PARENT, IS_PHOTON, SOURCE_ROW, FAMILY, PHOTON = range(11)
COLUMNS = 11
PROMPT, FIRST, SECOND, STRAY = 0, 1, 2, 3

# Tight enough to reject nearly all scatter in the body, which is what "true event" means here.
TOLERANCE_KEV = 1.5
# The moving electron shifts the two annihilation photons by a few keV, in opposite senses.
_DOPPLER_KEV = 10.0
_FIRST_STEP_MM = 1.5
_APART_MM = 40.0


@inlined
def distance_squared(table: np.ndarray, i: int, j: int) -> float:
    return (
        (table[i, X] - table[j, X]) ** 2
        + (table[i, Y] - table[j, Y]) ** 2
        + (table[i, Z] - table[j, Z]) ** 2
    )


@inlined
def _row_of(table: np.ndarray, count: int, track: float) -> int:
    for row in range(count):
        if table[row, TRACK] == track:
            return row
    return -1


@inlined
def find_families(table: np.ndarray, count: int) -> None:
    """A family is the track that entered the detector, with its descendants."""
    for row in range(count):
        if row and table[row, TRACK] == table[row - 1, TRACK]:
            table[row, FAMILY] = table[row - 1, FAMILY]
            continue
        top = row
        for _ in range(count):
            above = _row_of(table, count, table[top, PARENT])
            if above < 0:
                break
            top = above
        # A photon that left no deposit of its own is known by its electrons.
        table[row, FAMILY] = table[top, TRACK if table[top, IS_PHOTON] else PARENT]


@helper
def gather_electrons(table: np.ndarray, count: int) -> None:
    """Move the energy of electron tracks to the interaction that made them. Rows are by time."""
    for row in range(count - 1, -1, -1):
        if table[row, IS_PHOTON]:
            continue
        owner = _row_of(table, count, table[row, TRACK])
        if owner == row:
            owner = _row_of(table, count, table[row, PARENT])
            if owner >= 0 and table[owner, IS_PHOTON]:
                owner, nearest = -1, _FIRST_STEP_MM**2
                for other in range(count):
                    distance = distance_squared(table, row, other)
                    if table[other, TRACK] == table[row, PARENT] and distance < nearest:
                        owner, nearest = other, distance
        if owner >= 0 and owner != row:
            table[owner, KEV] += table[row, KEV]
            table[row, KEV] = 0.0


@inlined
def is_pair(one: float, other: float) -> bool:
    in_sum = abs(one + other - 2.0 * ELECTRON_MASS_KEV) < TOLERANCE_KEV
    return in_sum and abs(one - ELECTRON_MASS_KEV) < _DOPPLER_KEV


@inlined
def name_photons(table: np.ndarray, count: int, prompt_kev: float, sums: np.ndarray) -> bool:
    """Fill PHOTON if two families are a pair and, if one is wanted, a third is the prompt."""
    families = 0
    for row in range(count):
        slot = 0
        while slot < families and sums[slot, 0] != table[row, FAMILY]:
            slot += 1
        if slot == families:
            sums[slot, 0], sums[slot, 1], sums[slot, 2] = table[row, FAMILY], 0.0, 0.0
            families += 1
        sums[slot, 1] += table[row, KEV]
        sums[slot, 2] += table[row, KEV] * table[row, X]
    if prompt_kev > 0.0 and families != 3:
        return False
    for one in range(families):
        for other in range(one):
            if is_pair(sums[one, 1], sums[other, 1]):
                # Named by position, so that the order of the file's rows leaves no trace.
                first, second = (one, other) if sums[one, 2] < sums[other, 2] else (other, one)
                for row in range(count):
                    table[row, PHOTON] = PROMPT if prompt_kev > 0.0 else STRAY
                    if table[row, FAMILY] == sums[first, 0]:
                        table[row, PHOTON] = FIRST
                    elif table[row, FAMILY] == sums[second, 0]:
                        table[row, PHOTON] = SECOND
                return True
    return False


@compiled
def regroup_by_distance(table: np.ndarray, count: int, prompt_kev: float, sums: np.ndarray) -> bool:
    """Where tracks are missing, cut the shortest tree through the deposits into photons."""
    order, link, gap = _spanning_tree(table, count)
    cut = gap > _APART_MM**2
    if prompt_kev == 0.0:
        _families_from_cuts(table, order, link, cut)
        return name_photons(table, count, prompt_kev, sums)
    below = table[:count, KEV].copy()
    for row in order[:0:-1]:
        below[link[row]] += below[row]
    for one in range(1, count):
        # Of two cuts, one at least has a whole photon below it.
        near = min(abs(below[one] - prompt_kev), abs(below[one] - ELECTRON_MASS_KEV))
        if gap[one] == 0.0 or near > _DOPPLER_KEV:
            continue
        for other in range(1, count):
            if other != one and gap[other] > 0.0:
                cut[:] = False
                cut[one] = cut[other] = True
                _families_from_cuts(table, order, link, cut)
                if name_photons(table, count, prompt_kev, sums):
                    return True
    return False


@compiled
def _spanning_tree(table: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Prim's tree from row 0: the order of joining, each row's link, and its squared length."""
    order, link = np.zeros(count, np.int64), np.zeros(count, np.int64)
    gap, joined = np.full(count, 1e30), np.zeros(count, np.bool_)
    for step in range(1, count):
        last = order[step - 1]
        joined[last] = True
        nearest = -1
        for row in range(count):
            if not joined[row]:
                related = table[row, FAMILY] == table[last, FAMILY]
                distance = 0.0 if related else distance_squared(table, row, last)
                if distance < gap[row]:
                    gap[row], link[row] = distance, last
                if nearest < 0 or gap[row] < gap[nearest]:
                    nearest = row
        order[step] = nearest
    return order, link, gap


@inlined
def _families_from_cuts(
    table: np.ndarray, order: np.ndarray, link: np.ndarray, cut: np.ndarray
) -> None:
    for row in order:
        table[row, FAMILY] = row if row == 0 or cut[row] else table[link[row], FAMILY]
