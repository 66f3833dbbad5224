"""A SplitMix64 generator for kernels, whose state is one uint64 in an array."""

import math

import numpy as np

from direct3g.casts import f32, i64
from direct3g.compiled import inlined

_STEP = np.uint64(0x9E3779B97F4A7C15)
_MIX_1, _MIX_2 = np.uint64(0xBF58476D1CE4E5B9), np.uint64(0x94D049BB133111EB)


@inlined
def _bits(state: np.ndarray) -> np.uint64:
    state[0] += _STEP
    mixed = (state[0] ^ (state[0] >> np.uint64(30))) * _MIX_1
    mixed = (mixed ^ (mixed >> np.uint64(27))) * _MIX_2
    return mixed ^ (mixed >> np.uint64(31))


@inlined
def reseed(state: np.ndarray, seed: int, stream: int) -> None:
    """Start the stream that belongs to a batch or an event, whichever thread handles it."""
    state[0] = np.uint64(seed)
    state[0] = _bits(state) ^ np.uint64(stream)
    state[0] = _bits(state)


@inlined
def uniform(state: np.ndarray) -> float:
    """In (0, 1), without either end."""
    return (i64(_bits(state) >> np.uint64(12)) + 0.5) * 2.0**-52


@inlined
def exponential(state: np.ndarray) -> float:
    return -math.log(f32(uniform(state)))


@inlined
def in_disc(state: np.ndarray) -> tuple[float, float, float]:
    """A uniform point of the unit disc, and its squared radius."""
    while True:
        x, y = 2.0 * uniform(state) - 1.0, 2.0 * uniform(state) - 1.0
        if x * x + y * y < 1.0:
            return x, y, x * x + y * y


@inlined
def normal(state: np.ndarray) -> float:
    x, _, square = in_disc(state)
    return x * math.sqrt(-2.0 * math.log(square) / square)


@inlined
def direction_within(state: np.ndarray, largest_z: float) -> tuple[float, float, float]:
    """An isotropic direction among those whose z component is within ±largest_z."""
    x, y, square = in_disc(state)
    z = largest_z * (2.0 * square - 1.0)
    scale = math.sqrt((1.0 - z * z) / square)
    return x * scale, y * scale, z
