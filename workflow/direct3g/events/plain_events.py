"""A short cut through the selection, for events whose rows need no sorting or regrouping."""

import numpy as np

from direct3g.casts import i64, u32
from direct3g.compiled import inlined
from direct3g.events.grouping import (
    KEV,
    TIME,
    TOLERANCE_KEV,
    X,
    Y,
    Z,
    is_pair,
)
from direct3g.events.hit_tree import PHOTON as PHOTON_CODE
from direct3g.events.hit_tree import HitRows
from direct3g.events.interactions import Interactions, store_vertex
from direct3g.physics.constants import ELECTRON_MASS_KEV


@inlined
def store_if_plain(
    rows: HitRows,
    order: np.ndarray,
    begin: int,
    end: int,
    units: tuple[float, float],
    prompt_kev: float,
    out: Interactions,
    event: int,
) -> bool:
    """Store a true event of the usual kind, and say whether it was one.

    Its rows are the tracks of its photons, one after the other and each in order of time.
    """
    first, last = i64(order[begin]), order[end - 1] + 1
    if (
        last - first != end - begin
        or min(len(rows.parent), len(rows.track), len(rows.time), len(rows.particle)) == 0
    ):
        return False
    plain, tracks, start = True, 1, rows.time[first]
    second_at = third_at = last
    for place in range(begin, end):
        row = u32(first + place - begin)
        before = u32(max(first + place - begin - 1, first))
        is_new = rows.track[row] != rows.track[before]
        plain &= (
            (order[place] == row) & (rows.particle[row] == PHOTON_CODE) & (rows.energy[row] > 0)
        )
        plain &= is_new | (rows.time[row] >= rows.time[before])
        tracks += is_new
        second_at = min(second_at, i64(row) if tracks == 2 else last)
        third_at = min(third_at, i64(row) if tracks == 3 else last)
        start = min(start, rows.time[row])
    if not plain or tracks != (3 if prompt_kev > 0.0 else 2):
        return False
    if tracks == 2:
        second_at, third_at = first, second_at
    heads = (rows.track[first], rows.track[second_at], rows.track[third_at])
    for head in (first, second_at, third_at):
        plain &= (
            (rows.parent[head] != heads[0])
            & (rows.parent[head] != heads[1])
            & (rows.parent[head] != heads[2])
        )
    prompt = one = other = moment = 0.0
    for row in range(u32(first), u32(last)):
        kev = units[0] * rows.energy[row]
        in_one, in_other = (row >= second_at) & (row < third_at), row >= third_at
        prompt, one, other = (
            prompt + kev * (row < second_at),
            one + kev * in_one,
            other + kev * in_other,
        )
        moment += kev * rows.x[row] * (i64(in_other) - i64(in_one))
    if not (
        plain
        and is_pair(one, other)
        and abs(prompt + one + other - 2.0 * ELECTRON_MASS_KEV - prompt_kev) < TOLERANCE_KEV
    ):
        return False
    # As in name_photons, the pair is named by position.
    swapped, filled = moment <= 0.0, out.offsets[3 * event]
    for row in range(first, last):
        shift = (last - third_at if row < third_at else second_at - third_at) * (
            swapped & (row >= second_at)
        )
        source, target = u32(row), u32(filled + row - first + shift)
        out.values[target, X], out.values[target, Y] = rows.x[source], rows.y[source]
        out.values[target, Z], out.values[target, KEV] = (
            rows.z[source],
            units[0] * rows.energy[source],
        )
        out.values[target, TIME] = units[1] * (rows.time[source] - start)
    out.key[event] = rows.key[first]
    out.offsets[3 * event + 1] = filled + second_at - first
    out.offsets[3 * event + 2] = (
        filled + (last - third_at + second_at if swapped else third_at) - first
    )
    out.offsets[3 * event + 3] = filled + last - first
    store_vertex(rows, first if prompt_kev > 0.0 else -1, out, event, 0)
    store_vertex(rows, second_at, out, event, 1)
    return True
