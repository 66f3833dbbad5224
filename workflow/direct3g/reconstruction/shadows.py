"""Does an attenuation map explain which directions the LORs lack?

Pairs leave a point in every direction alike, and a share exp(−∫μ dl) gets through. So each LOR
is compared with the same LOR turned about the z axis through its origin. The activity cancels.
"""

import numpy as np

from direct3g.geometry.grid import Volume
from direct3g.geometry.scanner import Detector
from direct3g.reconstruction.sketch import Sketch, bore_crossings, values_at

_TURNS, _STEPS = 6, 32
# The efficiency falls off towards the ring's ends, so LORs near them are left out.
_USED_LENGTH = 0.9


class Shadows:
    """The sketch's LORs and their turned copies, ready to be scored against any map."""

    def __init__(self, sketch: Sketch, detector: Detector, beds_mm: tuple[float, ...]) -> None:
        origins, angles = sketch.origins()[:, None], np.pi * np.arange(_TURNS) / _TURNS
        x, y, z = sketch.directions.T[..., None]
        turned = (x + 1j * y) * np.exp(1j * angles)
        directions = np.stack(np.broadcast_arrays(turned.real, turned.imag, z), axis=-1)
        near, far = bore_crossings(origins, directions, detector.inner_radius_mm)
        ends_mm = origins[..., 2] + np.array([near, far]) * directions[..., 2]
        reach_mm = 0.5 * _USED_LENGTH * detector.length_mm
        beds = np.sum([(np.abs(ends_mm - bed) < reach_mm).all(axis=0) for bed in beds_mm], axis=0)
        used = (beds[:, 0] > 0) & (beds[:, 1:] > 0).any(axis=1)
        self._beds = beds[used]
        self._step_mm = (far - near)[used] / _STEPS
        offsets = np.random.default_rng(0).random((used.sum(), 1, 1)) + np.arange(_STEPS)
        along = (near[used][..., None] + self._step_mm[..., None] * offsets).astype(np.float32)
        starts, ways = (
            np.moveaxis(e[used], -1, 0).astype(np.float32) for e in (origins, directions)
        )
        # Each coordinate is contiguous, since `values_at` takes them one at a time.
        self._points = np.moveaxis(starts[..., None] + along * ways[..., None], 0, -1)

    def depths(self, mu: Volume) -> np.ndarray:
        """[event, turn]: ∫μ dl along each LOR, with the measured one first."""
        return values_at(mu, self._points).sum(axis=-1) * self._step_mm

    def log_likelihoods(self, depths: np.ndarray) -> np.ndarray:
        """For each event, the log of the chance of its own direction among the turned ones."""
        passing = self._beds * np.exp(-depths)
        return np.log(passing[:, 0] / passing.sum(axis=1))
