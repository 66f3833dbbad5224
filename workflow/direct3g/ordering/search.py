"""The posterior over the orders of one photon's hits, by a beam search.

For a photon from a source s that makes hits 1 … N in that order, the likelihood is

    arrival(s → 1) · Π [scatter(k) · onward(k → k + 1)] · μ_photo(E_N),  for k = 1 … N - 1,

where E_k is the photon's energy on reaching hit k, and `scatter` is `density.scatter_density`.
Only the first two factors depend on s, so only they are summed over the possible sources. The
search then adds one hit at a time, and keeps the BEAM likeliest partial orders.
"""

from typing import NamedTuple

import numpy as np

from direct3g.casts import f32, i32, u32
from direct3g.compiled import helper, inlined, trailing_zeros
from direct3g.events.columns import MAX_PHOTON_HITS, PROFILE_SAMPLES
from direct3g.geometry.vectors import Vector, along, cylinder_crossings, heading, minus, row, scaled
from direct3g.ordering.density import Optics, Scatter, decay_factor, scatter_density
from direct3g.physics.tables import COMPTON, PHOTOELECTRIC, RAYLEIGH

BEAM = 32
_NEGLIGIBLE = 1e-5
_LEAST_KEV = f32(0.01)
# Keeps a likelihood of 1/r², with r in mm, near 1 in single precision.
_ARRIVAL_SCALE = f32(1e5)

# The rows of `Workspace.arrival`: a ray's direction, its 1/r² in 1/mm², and its likelihood.
_X, _Y, _Z, _SPREADING, _LIKELIHOOD = range(5)

# `Workspace.scatters` is flat, with a row of _ROW places for each quantity of a scatter. Rows at
# fixed distances let the compiler weigh _LANES scatters at once. A vector takes three rows.
_LANES = 16
_ROW = BEAM * MAX_PHOTON_HITS + _LANES
_BEFORE_KEV, _DEPOSIT_KEV, _INCOMING, _INCOMING_PER_MM = 0, _ROW, 2 * _ROW, 5 * _ROW
_OUTGOING, _OUTGOING_PER_MM, _ONWARD_DEPTH, _WEIGHT = 6 * _ROW, 9 * _ROW, 10 * _ROW, 11 * _ROW

# From one hit to another: the direction, 1 / distance, and the part that is not in the bore.
_STEP = np.dtype([(name, "f4") for name in ("x", "y", "z", "per_mm", "path_mm")])

# A partial order. It has reached `hit` with `kev`, from node `parent` of the depth before.
# `visited` has a bit for each of its hits, and `opening` is first hit · N + second hit.
_NODE = np.dtype(
    [
        ("weight", "f8"),
        ("kev", "f4"),
        ("hit", "u4"),
        ("parent", "u4"),
        ("opening", "u4"),
        ("visited", "i8"),
    ]
)


class Photon(NamedTuple):
    """A fully absorbed photon, whose hits are `hits` rows from `begin`."""

    begin: int
    hits: int
    born_kev: float


class Sources(NamedTuple):
    """Where the photon may have come from: the middles of equal parts of a stretch."""

    start: Vector
    end: Vector
    samples: int
    variance_mm2: float
    """Of the true source about the stretch."""


class Workspace(NamedTuple):
    prior: np.ndarray
    """[sample]: what is known of the source before the photon is looked at."""
    arrival: np.ndarray
    """[_X … _LIKELIHOOD, sample]: the ray from each source to one hit."""
    opening: np.ndarray
    """[opening, sample]: the likelihood up to and including the first scatter."""
    opening_sum: np.ndarray
    mixed: np.ndarray
    """[sample]: scratch for the likelihood over all orders."""
    steps: np.ndarray
    """[from, to] of _STEP."""
    deposits_kev: np.ndarray
    nodes: np.ndarray
    """[depth, node] of _NODE. A node at depth k has k + 1 hits."""
    scatters: np.ndarray
    """The ways in which the orders of the beam can go on."""
    ways: np.ndarray
    """[scatter, the node that it continues | the hit that it goes to]."""


def new_workspace() -> Workspace:
    """Scratch for `search_orders`, with a flat prior."""
    most = MAX_PHOTON_HITS
    return Workspace(
        np.ones(PROFILE_SAMPLES, f32),
        np.empty((5, PROFILE_SAMPLES), f32),
        np.empty((most * most, PROFILE_SAMPLES), f32),
        np.empty(most * most, f32),
        np.empty(PROFILE_SAMPLES, f32),
        np.zeros((most, most), _STEP),
        np.empty(most, f32),
        np.zeros((most, BEAM), _NODE),
        np.ones(_WEIGHT + _ROW, f32),
        np.empty((_ROW, 2), u32),
    )


@helper
def search_orders(
    optics: Optics,
    position: np.ndarray,
    energy: np.ndarray,
    photon: Photon,
    sources: Sources,
    work: Workspace,
) -> int:
    """Leave the plausible orders, with weights that sum to one, in `work`; return their number."""
    _scale_deposits(energy, photon, work.deposits_kev)
    _measure_steps(optics, position, photon, work.steps)
    size = 0
    for first in range(photon.hits):
        _trace_arrival(optics, row(position, photon.begin + first), photon.born_kev, sources, work)
        work.nodes[0, first]["hit"] = first
        if photon.hits == 1:
            return _absorb_at_once(sources, work)
        size = _scatter_first(optics, photon, first, sources, work, size)
    for depth in range(2, photon.hits):
        size = _scatter_again(optics, photon, depth, work, size)
    _absorb_last(optics, work.nodes, photon.hits - 1, size)
    return size


@inlined
def _scale_deposits(energy: np.ndarray, photon: Photon, deposits_kev: np.ndarray) -> None:
    """The photon's energy is known, so its measured deposits are scaled to sum to it."""
    total = f32(0.0)
    for hit in range(photon.hits):
        total += energy[photon.begin + hit]
    for hit in range(photon.hits):
        deposits_kev[hit] = energy[photon.begin + hit] * photon.born_kev / total


@inlined
def _measure_steps(optics: Optics, position: np.ndarray, photon: Photon, steps: np.ndarray) -> None:
    for one in range(photon.hits):
        for other in range(one):
            start = row(position, photon.begin + one)
            direction, distance = heading(start, row(position, photon.begin + other))
            enters, leaves = cylinder_crossings(start, direction, optics.inner_radius_mm)
            in_bore = max(min(leaves, distance) - max(enters, f32(0.0)), f32(0.0))
            forth, back = steps[one, other], steps[other, one]
            forth["x"], forth["y"], forth["z"] = direction
            back["x"], back["y"], back["z"] = scaled(direction, f32(-1.0))
            forth["per_mm"] = back["per_mm"] = f32(1.0) / max(distance, f32(0.05))
            forth["path_mm"] = back["path_mm"] = distance - in_bore


@inlined
def _direction(step: np.void) -> Vector:
    return step["x"], step["y"], step["z"]


@inlined
def _mu(optics: Optics, kev: float) -> float:
    """Attenuation in 1/mm. Half of Rayleigh scatter is taken as too slight a turn to matter."""
    mu, index = optics.mu, u32(kev)
    return mu[index, PHOTOELECTRIC] + mu[index, COMPTON] + f32(0.5) * mu[index, RAYLEIGH]


@inlined
def _trace_arrival(
    optics: Optics, hit: Vector, born_kev: float, sources: Sources, work: Workspace
) -> None:
    """arrival = prior · exp(-μ · depth in the detector) / r², from each source to the hit."""
    mu, arrival, prior = _mu(optics, born_kev), work.arrival, work.prior
    stride = scaled(minus(sources.end, sources.start), f32(1.0) / f32(sources.samples))
    for sample in range(sources.samples):
        source = along(sources.start, stride, f32(i32(sample)) + f32(0.5))
        direction, distance = heading(source, hit)
        depth = distance - cylinder_crossings(source, direction, optics.inner_radius_mm)[1]
        survival = decay_factor(mu * max(depth, f32(0.0)))
        spreading = f32(1.0) / (distance * distance + f32(1.0))
        arrival[_X, sample], arrival[_Y, sample], arrival[_Z, sample] = direction
        arrival[_SPREADING, sample] = spreading
        arrival[_LIKELIHOOD, sample] = prior[sample] * _ARRIVAL_SCALE * spreading * survival


@inlined
def _onward(per_mm: float, optical_depth: float) -> float:
    """onward = exp(-μ · path) / d², the chance of getting to the next hit."""
    return per_mm * per_mm * (decay_factor(optical_depth) + f32(1e-9))


@inlined
def _absorb_at_once(sources: Sources, work: Workspace) -> int:
    """A photon with one hit has one order, and only its arrival says anything of the source."""
    for sample in range(sources.samples):
        work.opening[0, sample] = work.arrival[_LIKELIHOOD, sample]
    only = work.nodes[0, 0]
    work.opening_sum[0], only["weight"], only["opening"] = 1.0, 1.0, 0
    return 1


@inlined
def _scatter_first(
    optics: Optics, photon: Photon, first: int, sources: Sources, work: Workspace, size: int
) -> int:
    """Add the orders that begin at `first` to the beam at depth 1, and return its size."""
    born, deposit, arrival = photon.born_kev, work.deposits_kev[first], work.arrival
    after, by_source = max(born - deposit, _LEAST_KEV), work.opening
    for second in range(photon.hits):
        if second == first:
            continue
        step, opening, summed = work.steps[first, second], first * photon.hits + second, f32(1e-30)
        outgoing, outgoing_per_mm = _direction(step), step["per_mm"]
        for sample in range(sources.samples):
            scatter = Scatter(
                born_kev=born,
                before_kev=born,
                deposit_kev=deposit,
                incoming=(arrival[_X, sample], arrival[_Y, sample], arrival[_Z, sample]),
                outgoing=outgoing,
                incoming_per_mm=f32(0.0),
                outgoing_per_mm=outgoing_per_mm,
                tilt_variance=sources.variance_mm2 * arrival[_SPREADING, sample],
            )
            likelihood = arrival[_LIKELIHOOD, sample] * scatter_density(optics, scatter)
            by_source[opening, sample] = likelihood
            summed += likelihood
        work.opening_sum[opening] = summed
        weight = np.float64(summed) * _onward(outgoing_per_mm, _mu(optics, after) * step["path_mm"])
        slot = _slot_for(work.nodes, 1, size, weight)
        if slot >= 0:
            node, size = work.nodes[1, slot], max(size, slot + 1)
            node["weight"], node["kev"], node["hit"], node["parent"] = weight, after, second, first
            node["visited"], node["opening"] = 1 << first | 1 << second, opening
    return size


@inlined
def _scatter_again(
    optics: Optics, photon: Photon, depth: int, work: Workspace, parents: int
) -> int:
    """Fill the beam at `depth` with each way to go on from the one before; return its size."""
    nodes, size, heaviest = work.nodes, 0, 0.0
    for index in range(parents):
        heaviest = max(heaviest, nodes[depth - 1, index]["weight"])
    count = 0
    for index in range(parents):
        if nodes[depth - 1, index]["weight"] >= _NEGLIGIBLE * heaviest:
            count = _list_ways(optics, photon, (depth - 1, index), work, count)
    _weigh_scatters(optics, photon.born_kev, work.scatters, count)
    for way in range(count):
        index, there = work.ways[way, 0], work.ways[way, 1]
        parent = nodes[depth - 1, index]
        weight = parent["weight"] / heaviest * work.scatters[_WEIGHT + way]
        slot = _slot_for(nodes, depth, size, weight)
        if slot >= 0:
            node, size = nodes[depth, u32(slot)], max(size, slot + 1)
            node["weight"], node["hit"], node["parent"] = weight, there, index
            node["kev"] = max(parent["kev"] - work.deposits_kev[parent["hit"]], _LEAST_KEV)
            node["visited"], node["opening"] = parent["visited"] | 1 << there, parent["opening"]
    return size


@inlined
def _list_ways(
    optics: Optics, photon: Photon, place: tuple[int, int], work: Workspace, count: int
) -> int:
    """Add a scatter towards each hit that the node at `place` lacks; return the list's length."""
    node, table = work.nodes[place], work.scatters
    here, before = node["hit"], node["kev"]
    came = work.steps[work.nodes[place[0] - 1, node["parent"]]["hit"], here]
    deposit = work.deposits_kev[here]
    mu = _mu(optics, max(before - deposit, _LEAST_KEV))
    unvisited = ~node["visited"]
    for _ in range(photon.hits - 1 - place[0]):
        there, unvisited = u32(trailing_zeros(unvisited)), unvisited & (unvisited - 1)
        way, step = u32(count), work.steps[here, there]
        work.ways[way, 0], work.ways[way, 1] = place[1], there
        table[_BEFORE_KEV + way], table[_DEPOSIT_KEV + way] = before, deposit
        _put_step(table, _INCOMING + way, came)
        _put_step(table, _OUTGOING + way, step)
        table[_ONWARD_DEPTH + way] = mu * step["path_mm"]
        count += 1
    return count


@inlined
def _put_step(table: np.ndarray, place: int, step: np.void) -> None:
    """Its direction, and in the next row one over its length."""
    table[place], table[place + _ROW], table[place + 2 * _ROW] = _direction(step)
    table[place + 3 * _ROW] = step["per_mm"]


@inlined
def _vector_at(table: np.ndarray, place: int) -> Vector:
    return table[place], table[place + _ROW], table[place + 2 * _ROW]


@inlined
def _weigh_scatters(optics: Optics, born_kev: float, table: np.ndarray, count: int) -> None:
    """Fill in scatter · onward for each of the listed scatters."""
    for way in range((count + _LANES - 1) & -_LANES):
        scatter = Scatter(
            born_kev=born_kev,
            before_kev=table[_BEFORE_KEV + way],
            deposit_kev=table[_DEPOSIT_KEV + way],
            incoming=_vector_at(table, _INCOMING + way),
            outgoing=_vector_at(table, _OUTGOING + way),
            incoming_per_mm=table[_INCOMING_PER_MM + way],
            outgoing_per_mm=table[_OUTGOING_PER_MM + way],
            tilt_variance=f32(0.0),
        )
        onward = _onward(scatter.outgoing_per_mm, table[_ONWARD_DEPTH + way])
        table[_WEIGHT + way] = scatter_density(optics, scatter) * onward


@inlined
def _slot_for(nodes: np.ndarray, depth: int, size: int, weight: float) -> int:
    """The place in the beam for a new node: a free one, that of a lighter node, or -1."""
    if size < BEAM:
        return size
    lightest = 0
    for slot in range(1, BEAM):
        if nodes[depth, slot]["weight"] < nodes[depth, lightest]["weight"]:
            lightest = slot
    return lightest if weight > nodes[depth, lightest]["weight"] else -1


@inlined
def _absorb_last(optics: Optics, nodes: np.ndarray, last: int, size: int) -> None:
    """Weigh each order by μ_photo at its last hit, and make the weights sum to one."""
    total = 0.0
    for slot in range(size):
        node = nodes[last, slot]
        node["weight"] *= optics.mu[u32(node["kev"]), PHOTOELECTRIC]
        total += node["weight"]
    for slot in range(size):
        nodes[last, slot]["weight"] /= total
