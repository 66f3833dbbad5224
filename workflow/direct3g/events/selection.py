"""Which rows of hits make true events."""

from typing import NamedTuple

import numpy as np

from direct3g.casts import f32, u32
from direct3g.compiled import compiled, inlined
from direct3g.errors import InputError
from direct3g.events.grouping import (
    COLUMNS,
    FAMILY,
    IS_PHOTON,
    KEV,
    PARENT,
    PHOTON,
    SOURCE_ROW,
    TIME,
    TOLERANCE_KEV,
    TRACK,
    X,
    Y,
    Z,
    find_families,
    gather_electrons,
    name_photons,
    regroup_by_distance,
)
from direct3g.events.hit_tree import PHOTON as PHOTON_CODE
from direct3g.events.hit_tree import HitRows, HitTree
from direct3g.events.interactions import Interactions, store_vertex
from direct3g.events.plain_events import store_if_plain
from direct3g.physics.constants import ELECTRON_MASS_KEV

MAX_EVENT_ROWS = 20_000
# Rows with one event number that lie further apart than this are different decays.
_SAME_DECAY_NS = 1e6


class Selection(NamedTuple):
    interactions: Interactions
    with_hits: int
    with_energy: int


def event_order(tree: HitTree, rows: HitRows) -> tuple[np.ndarray, np.ndarray]:
    """Indices that bring each event's rows together, and where in them each event starts."""
    order = np.arange(len(rows.key), dtype=np.int32)
    starts = _event_starts(rows.key, rows.time, order, _SAME_DECAY_NS / tree.ns_per_unit)
    if not len(starts):
        order = np.lexsort((rows.time, rows.key) if len(rows.time) else (rows.key,)).astype(
            np.int32
        )
        starts = _event_starts(rows.key, rows.time, order, _SAME_DECAY_NS / tree.ns_per_unit)
    return order, starts


def select_true_events(tree: HitTree, rows: HitRows, prompt_kev: float) -> Selection:
    """Events with the pair, and the prompt unless `prompt_kev` is 0, unscattered and absorbed."""
    order, starts = event_order(tree, rows)
    largest = int(np.diff(starts).max())
    if largest > MAX_EVENT_ROWS:
        raise InputError(
            f"{tree.path}: an event has {largest:,} hits, and the limit is {MAX_EVENT_ROWS:,}. "
            f"Check that {tree.branches['event']} numbers single decays."
        )
    capacity = len(order) // 2 + 1
    out = Interactions(
        np.empty(capacity, np.int64),
        np.zeros(3 * capacity + 1, np.int64),
        np.empty((len(order), 5), np.float32),
        np.empty((capacity, 2, 3), np.float32),
    )
    units = (tree.kev_per_unit, tree.ns_per_unit)
    kept, with_hits, with_energy = _select(rows, order, starts, largest, units, prompt_kev, out)
    offsets = out.offsets[: 3 * kept + 1]
    found = Interactions(out.key[:kept], offsets, out.values[: offsets[-1]], out.vertex[:kept])
    return Selection(found, with_hits, with_energy)


@compiled
def _event_starts(key: np.ndarray, time: np.ndarray, order: np.ndarray, gap: float) -> np.ndarray:
    """Empty if the rows are not yet sorted by event."""
    starts = np.empty(len(order) + 1, np.int64)
    starts[0], events = 0, 1
    for place in range(1, len(order)):
        before, now = u32(order[place - 1]), u32(order[place])
        pause = time[now] - time[before] if len(time) else 0.0
        if (key[now] < key[before]) | ((key[now] == key[before]) & (pause < -gap)):
            return starts[:0]
        starts[events] = place
        events += (key[now] != key[before]) | (pause > gap)
    starts[events] = len(order)
    return starts[: events + 1]


@compiled
def _select(
    rows: HitRows,
    order: np.ndarray,
    starts: np.ndarray,
    largest: int,
    units: tuple[float, float],
    prompt_kev: float,
    out: Interactions,
) -> tuple[int, int, int]:
    table, sums = np.empty((largest + 1, COLUMNS)), np.empty((largest, 3))
    kept = with_hits = with_energy = 0
    expected = 2.0 * ELECTRON_MASS_KEV + prompt_kev
    for event in range(len(starts) - 1):
        begin, end = starts[event], starts[event + 1]
        if store_if_plain(rows, order, begin, end, units, prompt_kev, out, kept):
            kept, with_hits, with_energy = kept + 1, with_hits + 1, with_energy + 1
            continue
        while begin < end:
            stop, total = _one_decay(rows, order, begin, end, units[0], expected)
            with_hits += 1
            excess = total - expected
            if excess > -TOLERANCE_KEV and (prompt_kev == 0.0 or excess < TOLERANCE_KEV):
                with_energy += 1
                count = _load(rows, order, begin, stop, units, table)
                if name_photons(table, count, prompt_kev, sums) or regroup_by_distance(
                    table, count, prompt_kev, sums
                ):
                    out.key[kept] = rows.key[order[begin]]
                    _store(rows, table, count, out, kept)
                    kept += 1
            begin = stop
    return kept, with_hits, with_energy


@inlined
def _one_decay(
    rows: HitRows, order: np.ndarray, begin: int, end: int, kev_per_unit: float, expected: float
) -> tuple[int, float]:
    """Where the decay that starts at `begin` ends, and its energy.

    Merged files repeat event numbers, and may have no times to tell the decays apart. So a run
    of adjacent rows that holds a whole decay's energy is an event of its own.
    """
    total, lowest, highest = 0.0, rows.row[order[begin]], rows.row[order[begin]]
    for place in range(begin, end):
        total += kev_per_unit * rows.energy[order[place]]
        lowest, highest = min(lowest, rows.row[order[place]]), max(highest, rows.row[order[place]])
    if highest - lowest < end - begin or total < expected + TOLERANCE_KEV:
        return end, total
    for place in range(begin + 1, end):
        while place > begin and order[place - 1] > order[place]:
            order[place - 1], order[place] = order[place], order[place - 1]
            place -= 1
    before, run_start, run = 0.0, begin, 0.0
    for place in range(begin, end):
        run += kev_per_unit * rows.energy[order[place]]
        if place + 1 == end or rows.row[order[place + 1]] != rows.row[order[place]] + 1:
            if abs(run - expected) < TOLERANCE_KEV:
                return (place + 1, run) if run_start == begin else (run_start, before)
            before, run_start, run = before + run, place + 1, 0.0
    return end, total


@inlined
def _load(
    rows: HitRows,
    order: np.ndarray,
    begin: int,
    end: int,
    units: tuple[float, float],
    table: np.ndarray,
) -> int:
    """Fill the table with the event's interactions, each family's in order of time."""
    count, electrons = end - begin, False
    tracked = len(rows.track) > 0
    for slot in range(count):
        row = order[begin + slot]
        table[slot, X], table[slot, Y], table[slot, Z] = rows.x[row], rows.y[row], rows.z[row]
        table[slot, KEV] = units[0] * rows.energy[row]
        elapsed = rows.time[row] - rows.time[order[begin]] if len(rows.time) else 0.0
        table[slot, TIME] = units[1] * elapsed
        table[slot, TRACK] = rows.track[row] if tracked else slot
        table[slot, PARENT] = rows.parent[row] if tracked and len(rows.parent) else -1 - slot
        is_photon = len(rows.particle) == 0 or rows.particle[row] == PHOTON_CODE
        table[slot, IS_PHOTON], table[slot, SOURCE_ROW] = is_photon, row
        electrons |= not is_photon
    find_families(table, count)
    _sort_rows(table, count)
    if electrons:
        gather_electrons(table, count)
    kept = 0
    for slot in range(count):
        if table[slot, KEV] > 0.0:
            if kept != slot:
                _copy_row(table, slot, kept)
            kept += 1
    return kept


@inlined
def _copy_row(table: np.ndarray, source: int, target: int) -> None:
    for column in range(COLUMNS):
        table[target, column] = table[source, column]


@inlined
def _sort_rows(table: np.ndarray, count: int) -> None:
    """Insertion sort by family and then time, as files are nearly in that order."""
    for row in range(1, count):
        place, rank = row, (table[row, FAMILY], table[row, TIME])
        while place and (table[place - 1, FAMILY], table[place - 1, TIME]) > rank:
            place -= 1
        if place != row:
            _copy_row(table, row, count)
            for moved in range(row, place, -1):
                _copy_row(table, moved - 1, moved)
            _copy_row(table, count, place)


@inlined
def _store(rows: HitRows, table: np.ndarray, count: int, out: Interactions, event: int) -> None:
    filled = out.offsets[3 * event]
    start = table[0, TIME]
    for slot in range(count):
        start = min(start, table[slot, TIME])
    for photon in range(3):
        first, earliest = filled, -1
        for slot in range(count):
            if table[slot, PHOTON] != photon:
                continue
            # Regrouping may have joined families, each of which is in order only by itself.
            place, time = filled, table[slot, TIME] - start
            while place > first and out.values[place - 1, TIME] > f32(time):
                for column in range(5):
                    out.values[place, column] = out.values[place - 1, column]
                place -= 1
            for column in range(4):
                out.values[place, column] = table[slot, column]
            out.values[place, TIME] = time
            earliest = slot if place == first else earliest
            filled += 1
        out.offsets[3 * event + photon + 1] = filled
        if photon < 2:
            known = earliest >= 0 and table[earliest, IS_PHOTON]
            store_vertex(
                rows, int(table[earliest, SOURCE_ROW]) if known else -1, out, event, photon
            )
