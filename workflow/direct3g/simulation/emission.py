"""Which decays send all their photons out of the body and at the ring.

Most decays are lost here, each by a throw that the processor cannot predict. So a batch goes
through one test at a time, the cheapest first, in loops that vectorise or have no branch.
"""

import math
from typing import NamedTuple

import numpy as np

from direct3g.casts import i64, u32
from direct3g.compiled import compiled, helper, inlined
from direct3g.geometry.vectors import Vector, along, minus, scaled
from direct3g.physics.random import direction_from, reserve, uniforms_at
from direct3g.simulation.source import Source, draw_cells
from direct3g.simulation.transport import (
    DENSITY,
    MU_511,
    MU_PROMPT,
    Body,
    Ring,
    deflected,
    meets_ring,
    property_at,
)

DRAWS = 512
_ACOLLINEARITY_RAD = math.radians(0.5) / 2.355
_EXPONENTIALS = -np.log((np.arange(4096) + 0.5) / 4096).astype(np.float32)

# A batch is one flat table, in which each quantity has a row that starts at one of these.
_ROW = DRAWS + 8
DRAW, _BED_MM, _STEEPEST, DECAY, PROMPT, VERTEX, FIRST, SECOND = (
    _ROW * k for k in (0, 1, 2, 3, 6, 9, 12, 15)
)
_KEEP, _TILT, _AT, _STEP, _DONE, _LEFT, _END = (_ROW * k for k in (18, 19, 20, 23, 26, 27, 28))


class Batch(NamedTuple):
    table: np.ndarray
    cells: np.ndarray
    """The source's cell for each draw."""
    slots: np.ndarray


@compiled
def new_batch() -> Batch:
    return Batch(np.zeros(_END), np.empty(DRAWS, np.uint32), np.empty(DRAWS, np.uint32))


@inlined
def vector_at(table: np.ndarray, place: int) -> Vector:
    return table[place], table[place + _ROW], table[place + 2 * _ROW]


@inlined
def _put(table: np.ndarray, place: int, vector: Vector) -> None:
    table[place], table[place + _ROW], table[place + 2 * _ROW] = vector


@inlined
def _times(a: Vector, b: Vector) -> Vector:
    return a[0] * b[0], a[1] * b[1], a[2] * b[2]


@inlined
def _within(at: float, step: float, size: int) -> tuple[float, float]:
    """The steps for which at + steps · step is safely between 0 and size."""
    inverse = 1.0 / (step if step else 1e-30)
    one, other = (1e-6 - at) * inverse, (size - 1e-6 - at) * inverse
    return min(one, other), max(one, other)


@helper
def _drop_lost(batch: Batch, count: int, rows_end: int) -> int:
    """Close the gaps in the rows before `rows_end`, and return how many decays are left."""
    table, slots, kept = batch.table, batch.slots, 0
    for slot in range(count):
        slots[u32(kept)] = slot
        kept += table[_KEEP + slot] > 0.0
    for start in range(0, rows_end, _ROW):
        for slot in range(kept):
            table[u32(start + slot)] = table[u32(start + slots[slot])]
    return kept


@inlined
def _cross_body(
    rng: np.ndarray, body: Body, batch: Batch, count: int, rows: tuple[int, int], column: int
) -> None:
    """Woodcock tracking of one photon of each decay that is kept, a step for all at a time."""
    table, slots, labels, properties = batch.table, batch.slots, body.labels, body.properties
    largest, (nz, ny, nx) = properties[properties.shape[0] - 1, column], labels.shape
    low, scale = body.low, body.voxels_per_mm
    for slot in range(count):
        point, direction = vector_at(table, rows[0] + slot), vector_at(table, rows[1] + slot)
        # In voxels and in mean steps.
        at, step = _times(minus(point, low), scale), _times(scaled(direction, 1.0 / largest), scale)
        sx, sy, sz = (
            _within(at[0], step[0], nx),
            _within(at[1], step[1], ny),
            _within(at[2], step[2], nz),
        )
        _put(table, _AT + slot, at)
        _put(table, _STEP + slot, step)
        table[_DONE + slot], table[_LEFT + slot] = (
            max(0.0, sx[0], sy[0], sz[0]),
            min(sx[1], sy[1], sz[1]),
        )
    flying = 0
    for slot in range(count):
        slots[u32(flying)] = slot
        flying += (table[_KEEP + slot] > 0.0) & (table[_DONE + slot] < table[_LEFT + slot])
    while flying:
        reserved, still = reserve(rng, flying), 0
        for turn in range(flying):
            slot, (length, test, _) = slots[turn], uniforms_at(reserved, turn)
            travelled = table[_DONE + slot] + _EXPONENTIALS[u32(length * len(_EXPONENTIALS))]
            table[_DONE + slot], inside = travelled, travelled < table[_LEFT + slot]
            x, y, z = along(
                vector_at(table, _AT + slot),
                vector_at(table, _STEP + slot),
                min(travelled, table[_LEFT + slot]),
            )
            stopped = inside & (test * largest < properties[labels[u32(z), u32(y), u32(x)], column])
            table[_KEEP + slot], slots[u32(still)] = not stopped, slot
            still += inside & (not stopped)
        flying = still


@inlined
def _annihilate(rng: np.ndarray, source: Source, body: Body, table: np.ndarray, count: int) -> None:
    """Spend the displacement that each positron would have in water along a straight line."""
    reserved = reserve(rng, count)
    for slot in range(count):
        turn, height, table[_LEFT + slot] = uniforms_at(reserved, slot)
        _put(table, _STEP + slot, direction_from(turn, height, 1.0))
    stride, displacements = 0.5 * source.spacing[0], source.displacements_mm
    for slot in range(count):
        decay, direction = vector_at(table, DECAY + slot), vector_at(table, _STEP + slot)
        left, travelled = displacements[u32(table[_LEFT + slot] * len(displacements))], 0.0
        while True:
            density = property_at(
                body, along(decay, direction, travelled + 0.5 * min(left, stride)), DENSITY
            )
            if left <= density * stride or travelled > source.reach_mm:
                break
            left, travelled = left - density * stride, travelled + stride
        table[_KEEP + slot] = travelled <= source.reach_mm
        _put(
            table,
            VERTEX + slot,
            along(decay, direction, travelled + min(left / max(density, 1e-9), stride)),
        )


@inlined
def _aim_pairs(rng: np.ndarray, ring: Ring, table: np.ndarray, count: int) -> None:
    reserved = reserve(rng, 2 * count)
    for slot in range(count):
        tilt = _EXPONENTIALS[u32(uniforms_at(reserved, count + slot)[0] * len(_EXPONENTIALS))]
        table[_TILT + slot] = 1.0 - _ACOLLINEARITY_RAD**2 * tilt
    for slot in range(count):
        turn, height, tilt_turn = uniforms_at(reserved, slot)
        vertex, bed_mm = vector_at(table, VERTEX + slot), table[_BED_MM + slot]
        first = direction_from(turn, height, table[_STEEPEST + slot])
        second = deflected(scaled(first, -1.0), table[_TILT + slot], tilt_turn)
        _put(table, FIRST + slot, first)
        _put(table, SECOND + slot, second)
        table[_KEEP + slot] *= meets_ring(ring, vertex, first, bed_mm) & meets_ring(
            ring, vertex, second, bed_mm
        )


@helper
def emit(
    rng: np.ndarray, source: Source, body: Body, ring: Ring, with_prompt: bool, batch: Batch
) -> int:
    """Draw DRAWS decays. Return how many are left, at the front of the table in their order."""
    table, cells, count = batch.table, batch.cells, i64(DRAWS)
    draw_cells(rng, source, cells)
    for slot in range(DRAWS):
        cell = source.cells[cells[slot]]
        table[DRAW + slot], table[_STEEPEST + slot] = slot, cell["steepest"] / 255.0
        table[_BED_MM + slot] = source.beds_mm[cell["bed"]]
        _put(table, DECAY + slot, (float(cell["x"]), float(cell["y"]), float(cell["z"])))
    reserved, low, spacing = reserve(rng, 2 * DRAWS), source.low, source.spacing
    for slot in range(DRAWS):
        voxel = along(vector_at(table, DECAY + slot), uniforms_at(reserved, slot), 1.0)
        _put(table, DECAY + slot, along(low, _times(voxel, spacing), 1.0))
    if with_prompt:
        for slot in range(DRAWS):
            turn, height, _ = uniforms_at(reserved, DRAWS + slot)
            prompt = direction_from(turn, height, 1.0)
            _put(table, PROMPT + slot, prompt)
            table[_KEEP + slot] = meets_ring(
                ring, vector_at(table, DECAY + slot), prompt, table[_BED_MM + slot]
            )
        _cross_body(rng, body, batch, count, (DECAY, PROMPT), MU_PROMPT)
        count = _drop_lost(batch, count, i64(VERTEX))
    _annihilate(rng, source, body, table, count)
    _aim_pairs(rng, ring, table, count)
    _cross_body(rng, body, batch, count, (VERTEX, FIRST), MU_511)
    count = _drop_lost(batch, count, i64(_KEEP + _ROW))
    _cross_body(rng, body, batch, count, (VERTEX, SECOND), MU_511)
    return _drop_lost(batch, count, i64(_KEEP))
