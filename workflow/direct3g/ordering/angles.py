"""Attributes of the edges between hits: how well each step fits Compton's formula.

From positions and energies alone, a network has to learn to compare angles to a fraction of a
degree, which takes far more training than all the rest. Arrays have the events last, so that the
loops over them are vectorised.
"""

import functools
import itertools
import math

import numpy as np

from direct3g.casts import f32
from direct3g.compiled import compiled, inlined
from direct3g.physics.constants import ELECTRON_MASS_KEV

_OF_THE_STEP = 7
_SMALLEST_MISFIT, _NO_FIT = 0.003, 32.0


def attribute_count(count: int) -> int:
    return _OF_THE_STEP + 2 * (count - 2)


def edge_attributes(position: np.ndarray, energy: np.ndarray, prompt_kev: float) -> np.ndarray:
    """[event, hit, other hit, attribute] of the step from the hit to the other.

    The first attributes describe the step, and what it would be as the photon's first or last.
    Then, for each place in the order at which an angle is known, come the smallest misfit of a
    scatter that sends the photon along the edge, and that of a scatter at its end.
    """
    events, count = energy.shape
    points = np.ascontiguousarray(position.transpose(1, 2, 0), np.float32)
    deposits = np.ascontiguousarray(energy.T, np.float32)
    deposits = deposits * (f32(prompt_kev) / deposits.sum(axis=0))
    edges = _edges(count)
    headings = np.empty((len(edges), 3, events), np.float32)
    out = np.full((len(edges), attribute_count(count), events), _NO_FIT, np.float32)
    _describe_steps(points, deposits, edges, f32(prompt_kev), headings, out)
    _fit_scatters(deposits, headings, _scatters(count), f32(prompt_kev), out)
    for squashed in (out[:, 0], out[:, _OF_THE_STEP:]):
        np.log(squashed, out=squashed)
        squashed *= 0.5
    return out.reshape(count, count - 1, -1, events).transpose(3, 0, 1, 2)


@functools.cache
def _edges(count: int) -> np.ndarray:
    return np.array(list(itertools.permutations(range(count), 2)))


@functools.cache
def _scatters(count: int) -> np.ndarray:
    """Each inner scatter that an order may have: hit, earlier hits as bits, place, two edges."""
    edge = {tuple(ends): index for index, ends in enumerate(_edges(count).tolist())}
    rows = {
        (
            path[step],
            sum(1 << hit for hit in path[:step]),
            step - 1,
            edge[path[step - 1 : step + 1]],
            edge[path[step : step + 2]],
        )
        for path in itertools.permutations(range(count))
        for step in range(1, count - 1)
    }
    return np.array(sorted(rows))


@inlined
def _cosine(before: float, deposit: float) -> float:
    before, after = max(before, f32(1.0)), max(before - deposit, f32(1.0))
    return max(f32(1.0) - f32(ELECTRON_MASS_KEV) * deposit / (before * after), f32(-3.0))


@compiled
def _describe_steps(
    points: np.ndarray,
    deposits: np.ndarray,
    edges: np.ndarray,
    prompt_kev: float,
    headings: np.ndarray,
    out: np.ndarray,
) -> None:
    events, tiny = deposits.shape[1], f32(1e-6)
    for edge, (hit, other) in enumerate(edges):
        x, y, z = points[hit, 0], points[hit, 1], points[hit, 2]
        u, v, w = headings[edge, 0], headings[edge, 1], headings[edge, 2]
        length, values, deposit = out[edge, 0], out[edge], deposits[hit]
        for axis in range(3):
            for i in range(events):
                headings[edge, axis, i] = points[other, axis, i] - points[hit, axis, i]
        for i in range(events):
            length[i] = math.sqrt(u[i] * u[i] + v[i] * v[i] + w[i] * w[i] + tiny)
        for axis in range(3):
            for i in range(events):
                headings[edge, axis, i] /= length[i]
        for i in range(events):
            length[i] = (length[i] + f32(0.5)) * f32(0.08)
        # The photon comes from near the scanner's centre.
        outward, from_centre, as_first, as_last = values[1], values[2], values[3], values[4]
        for i in range(events):
            outward[i] = (u[i] * x[i] + v[i] * y[i]) / math.sqrt(x[i] * x[i] + y[i] * y[i] + tiny)
        for i in range(events):
            from_centre[i] = (u[i] * x[i] + v[i] * y[i] + w[i] * z[i]) / math.sqrt(
                x[i] * x[i] + y[i] * y[i] + z[i] * z[i] + tiny
            )
        for i in range(events):
            as_first[i] = _cosine(prompt_kev, deposit[i])
        for i in range(events):
            as_last[i] = _cosine(deposit[i] + deposits[other, i], deposit[i])
        for i in range(events):
            values[5, i] = f32(2.0) * abs(as_first[i] - from_centre[i])
        for i in range(events):
            values[6, i] = min(f32(0.25) * length[i], f32(5.0))


@compiled
def _fit_scatters(
    deposits: np.ndarray,
    headings: np.ndarray,
    scatters: np.ndarray,
    prompt_kev: float,
    out: np.ndarray,
) -> None:
    count, events = deposits.shape
    kinematic, misfit = np.empty(events, np.float32), np.empty(events, np.float32)
    known = (-1, -1)
    for hit, earlier, place, came, goes in scatters:
        if (hit, earlier) != known:
            known, kinematic[:] = (hit, earlier), prompt_kev
            for other in range(count):
                if earlier >> other & 1:
                    for i in range(events):
                        kinematic[i] -= deposits[other, i]
            for i in range(events):
                kinematic[i] = _cosine(kinematic[i], deposits[hit, i])
        a, b = headings[came], headings[goes]
        for i in range(events):
            geometric = a[0, i] * b[0, i] + a[1, i] * b[1, i] + a[2, i] * b[2, i]
            misfit[i] = f32(8.0) * (abs(kinematic[i] - geometric) + f32(_SMALLEST_MISFIT))
        column = _OF_THE_STEP + 2 * place
        for best in (out[goes, column], out[came, column + 1]):
            for i in range(events):
                best[i] = min(best[i], misfit[i])
