"""The posterior over one photon's orders, by a beam search from a stretch of possible sources."""

import math
from typing import NamedTuple

import numpy as np

from direct3g.casts import f32, i32, u32
from direct3g.compiled import compiled, helper, inlined
from direct3g.events.columns import MAX_PHOTON_HITS, PROFILE_SAMPLES
from direct3g.geometry.vectors import Vector, along, cylinder_crossings, heading, minus, row, scaled
from direct3g.ordering.density import Optics, decay_factor, scatter_density
from direct3g.physics.tables import PHOTOELECTRIC

BEAM = 32
_NEGLIGIBLE = 1e-5
_WEIGHT, _ENERGY = range(2)
_HIT, _PARENT, _VISITED, _PAIR = range(4)


class Workspace(NamedTuple):
    prior: np.ndarray
    """[sample]: what is known of the source before the photon is looked at."""
    arrival: np.ndarray
    """[x | y | z | 1/r² | weight, sample]: the ray from each sample to one hit."""
    first: np.ndarray
    """[first hit · N + second hit, sample]: the likelihood up to the first scatter."""
    first_sum: np.ndarray
    steps: np.ndarray
    """[from, to, x | y | z | 1/distance | path in the detector]."""
    deposits: np.ndarray
    values: np.ndarray
    """[depth, node, _WEIGHT | _ENERGY]."""
    links: np.ndarray
    """[depth, node, _HIT | _PARENT | _VISITED | _PAIR]."""


@compiled
def new_workspace() -> Workspace:
    most = MAX_PHOTON_HITS
    return Workspace(
        np.ones(PROFILE_SAMPLES, f32),
        np.empty((5, PROFILE_SAMPLES), f32),
        np.empty((most * most, PROFILE_SAMPLES), f32),
        np.empty(most * most, f32),
        np.empty((most, most, 5), f32),
        np.empty(most, f32),
        np.empty((most, BEAM, 2)),
        np.empty((most, BEAM, 4), np.int64),
    )


@inlined
def _mu(optics: Optics, energy: float) -> float:
    kev = u32(energy)
    return optics.mu[kev, 0] + optics.mu[kev, 1] + f32(0.5) * optics.mu[kev, 2]


@inlined
def _measure_steps(
    optics: Optics, position: np.ndarray, begin: int, count: int, steps: np.ndarray
) -> None:
    for i in range(count):
        for j in range(i):
            start = row(position, begin + i)
            direction, distance = heading(start, row(position, begin + j))
            enters, leaves = cylinder_crossings(start, direction, optics.inner_radius_mm)
            in_bore = max(min(leaves, distance) - max(enters, f32(0.0)), f32(0.0))
            for axis in range(3):
                steps[i, j, axis], steps[j, i, axis] = direction[axis], -direction[axis]
            steps[i, j, 3] = steps[j, i, 3] = f32(1.0) / max(distance, f32(0.05))
            steps[i, j, 4] = steps[j, i, 4] = distance - in_bore


@inlined
def _trace_arrival(
    optics: Optics,
    hit: Vector,
    born: float,
    start: Vector,
    end: Vector,
    samples: int,
    work: Workspace,
) -> None:
    mu, arrival, prior = _mu(optics, born), work.arrival, work.prior
    stride = scaled(minus(end, start), f32(1.0) / f32(samples))
    for sample in range(samples):
        source = along(start, stride, f32(i32(sample)) + f32(0.5))
        direction, distance = heading(source, hit)
        depth = distance - cylinder_crossings(source, direction, optics.inner_radius_mm)[1]
        spreading = f32(1.0) / (distance * distance + f32(1.0))
        arrival[0, sample], arrival[1, sample], arrival[2, sample] = direction
        arrival[3, sample] = spreading
        arrival[4, sample] = (
            prior[sample] * f32(1e5) * spreading * decay_factor(mu * max(depth, f32(0.0)))
        )


@inlined
def _admit(nodes: np.ndarray, size: int, weight: float) -> int:
    """The slot for a new node: a free one, that of the lightest node, or −1."""
    if size < BEAM:
        return size
    lightest = 0
    for node in range(1, BEAM):
        if nodes[node, _WEIGHT] < nodes[lightest, _WEIGHT]:
            lightest = node
    return lightest if weight > nodes[lightest, _WEIGHT] else -1


@inlined
def _onward(optics: Optics, steps: np.ndarray, here: int, there: int, energy: float) -> float:
    """The chance of getting to the next hit, for a unit of solid angle and of path."""
    inverse = steps[here, there, 3]
    return (
        inverse * inverse * (decay_factor(_mu(optics, energy) * steps[here, there, 4]) + f32(1e-9))
    )


@helper
def search_orders(
    optics: Optics,
    position: np.ndarray,
    energy: np.ndarray,
    rows: tuple[int, int],
    born: float,
    stretch: tuple[Vector, Vector],
    samples: int,
    source_variance: float,
    work: Workspace,
) -> int:
    """Leave the plausible orders, with weights that sum to one, in `work`; return their number."""
    begin, count = rows[0], rows[1] - rows[0]
    steps, deposits, values, links = work.steps, work.deposits, work.values, work.links
    arrival, first = work.arrival, work.first
    total = f32(0.0)
    for hit in range(count):
        total += energy[begin + hit]
    for hit in range(count):
        deposits[hit] = energy[begin + hit] * born / total
    _measure_steps(optics, position, begin, count, steps)

    size, best = 0, 0.0
    for i in range(count):
        _trace_arrival(
            optics, row(position, begin + i), born, stretch[0], stretch[1], samples, work
        )
        if count == 1:
            for sample in range(samples):
                first[0, sample] = arrival[4, sample]
            work.first_sum[0], values[0, 0, _WEIGHT] = 1.0, 1.0
            links[0, 0, _HIT] = links[0, 0, _PAIR] = 0
            return 1
        left = max(born - deposits[i], f32(0.01))
        energies = (born, born, deposits[i])
        links[0, i, _HIT] = i
        for j in range(count):
            if i == j:
                continue
            pair, summed = i * count + j, f32(1e-30)
            outgoing = (steps[i, j, 0], steps[i, j, 1], steps[i, j, 2])
            arms = (f32(0.0), steps[i, j, 3])
            for sample in range(samples):
                incoming = (arrival[0, sample], arrival[1, sample], arrival[2, sample])
                tilt = source_variance * arrival[3, sample]
                value = arrival[4, sample] * scatter_density(
                    optics, energies, incoming, outgoing, arms, tilt
                )
                first[pair, sample] = value
                summed += value
            work.first_sum[pair] = summed
            weight = np.float64(summed) * _onward(optics, steps, i, j, left)
            slot = _admit(values[1], size, weight)
            if slot >= 0:
                values[1, slot, _WEIGHT], values[1, slot, _ENERGY] = weight, left
                links[1, slot, _HIT], links[1, slot, _PARENT] = j, i
                links[1, slot, _VISITED], links[1, slot, _PAIR] = (1 << i) | (1 << j), pair
                size, best = max(size, slot + 1), max(best, weight)

    for depth in range(2, count):
        parents, leader, size, best = size, best, 0, 0.0
        for node in range(parents):
            share = values[depth - 1, node, _WEIGHT] / leader
            if share < _NEGLIGIBLE:
                continue
            here, visited = links[depth - 1, node, _HIT], links[depth - 1, node, _VISITED]
            came = links[depth - 2, links[depth - 1, node, _PARENT], _HIT]
            before = f32(values[depth - 1, node, _ENERGY])
            left = max(before - deposits[here], f32(0.01))
            incoming = (steps[came, here, 0], steps[came, here, 1], steps[came, here, 2])
            for j in range(count):
                if visited >> j & 1:
                    continue
                outgoing = (steps[here, j, 0], steps[here, j, 1], steps[here, j, 2])
                arms = (steps[came, here, 3], steps[here, j, 3])
                energies = (born, before, deposits[here])
                weight = share * scatter_density(
                    optics, energies, incoming, outgoing, arms, f32(0.0)
                )
                weight *= _onward(optics, steps, here, j, left)
                slot = _admit(values[depth], size, weight)
                if slot >= 0:
                    values[depth, slot, _WEIGHT], values[depth, slot, _ENERGY] = weight, left
                    links[depth, slot, _HIT], links[depth, slot, _PARENT] = j, node
                    links[depth, slot, _VISITED] = visited | 1 << j
                    links[depth, slot, _PAIR] = links[depth - 1, node, _PAIR]
                    size, best = max(size, slot + 1), max(best, weight)

    last, normaliser = count - 1, 0.0
    for node in range(size):
        absorbing = optics.mu[u32(values[last, node, _ENERGY]), PHOTOELECTRIC]
        values[last, node, _WEIGHT] *= absorbing
        normaliser += values[last, node, _WEIGHT]
    for node in range(size):
        values[last, node, _WEIGHT] /= normaliser
    return size


@inlined
def take_likeliest(work: Workspace, count: int, size: int, ranks: np.ndarray, begin: int) -> float:
    """Write the likeliest order not yet taken as each hit's rank, and return its probability."""
    node = 0
    for other in range(1, size):
        if work.values[count - 1, other, _WEIGHT] > work.values[count - 1, node, _WEIGHT]:
            node = other
    probability = work.values[count - 1, node, _WEIGHT]
    work.values[count - 1, node, _WEIGHT] = -1.0
    for depth in range(count - 1, -1, -1):
        ranks[begin + work.links[depth, node, _HIT]] = depth
        node = work.links[depth, node, _PARENT]
    return max(probability, 0.0)


@inlined
def likeliest_first(work: Workspace, count: int, size: int) -> int:
    """The hit with the most probability of being first, summed over the orders."""
    best, best_share = 0, -1.0
    for hit in range(count):
        share = 0.0
        for node in range(size):
            if hit * count <= work.links[count - 1, node, _PAIR] < (hit + 1) * count:
                share += work.values[count - 1, node, _WEIGHT]
        if share > best_share:
            best, best_share = hit, share
    return best


@inlined
def write_profile(work: Workspace, count: int, size: int, profiles: np.ndarray, event: int) -> None:
    """The likelihood along the stretch, mixed over the orders, in ProfileEvents' coding."""
    mixed, first = work.arrival, work.first
    for sample in range(PROFILE_SAMPLES):
        mixed[0, sample] = 1e-30
    for node in range(size):
        pair = work.links[count - 1, node, _PAIR]
        share = f32(work.values[count - 1, node, _WEIGHT] / work.first_sum[pair])
        if work.values[count - 1, node, _WEIGHT] > 1e-4:
            for sample in range(PROFILE_SAMPLES):
                mixed[0, sample] += share * first[pair, sample]
    largest = f32(0.0)
    for sample in range(PROFILE_SAMPLES):
        largest = max(largest, mixed[0, sample])
    for sample in range(PROFILE_SAMPLES):
        level = f32(254.99) * math.sqrt(mixed[0, sample] / largest)
        profiles[event, sample] = i32(level) + 1
