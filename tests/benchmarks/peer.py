"""parallelproj's list-mode TOF projector, through the C library of either major version."""

import ctypes
import ctypes.util
import os

import numpy as np

# Narrow bins make its kernel the same Gaussian as ours; the offset carries the timing.
_BIN_MM = 1.0


def load_peer():
    """From PARALLELPROJ_C_LIB or the system's libraries; None where it is not installed."""
    found = map(ctypes.util.find_library, ("parallelproj", "parallelproj_c"))
    path = os.environ.get("PARALLELPROJ_C_LIB") or next(filter(None, found), None)
    return ctypes.CDLL(path) if path else None


class PeerProjector:
    def __init__(self, library, grid, lines):
        self.library, self.grid, self.sigma = library, grid, np.float32([lines.sigma_mm])
        self.is_second_version = hasattr(library, "joseph3d_tof_lm_fwd")
        reach = np.float32(1000.0) * lines.direction
        self.start, self.end = lines.centre - reach, lines.centre + reach
        # Axes in the order y, x, z, so that its image lies in memory as ours does.
        self.start, self.end = (each[:, [1, 0, 2]].copy() for each in (self.start, self.end))
        self.bins = np.zeros(len(reach), np.int16)

    def forward(self, volume, threads):
        values = np.zeros(len(self.bins), np.float32)
        self._call("fwd", np.ascontiguousarray(volume.data.transpose(1, 2, 0)), values, threads)
        return values / _BIN_MM

    def back(self, values, threads):
        nx, ny, nz = self.grid.size
        image = np.zeros((ny, nx, nz), np.float32)
        self._call("back", image, values, threads)
        return image.transpose(2, 0, 1) / _BIN_MM

    def _call(self, way, image, values, threads):
        self.library.omp_set_num_threads(threads)
        origin, spacing = (np.float32(each)[[1, 0, 2]] for each in self.grid.table()[:0:-1])
        shape, offset = np.int32(image.shape), np.zeros(1, np.float32)
        arguments = [self.start, self.end, image, origin, spacing, values]
        arguments += [ctypes.c_size_t(len(values)), shape, ctypes.c_float(_BIN_MM), self.sigma]
        arguments += [offset, ctypes.c_float(3.0), self.bins]
        if self.is_second_version:
            name, rest = f"joseph3d_tof_lm_{way}", [1, 0, 0, 0, 64]
        else:
            name, rest = f"joseph3d_{way}_tof_lm", [0, 0]
        getattr(self.library, name)(
            *(
                ctypes.c_void_p(a.ctypes.data) if isinstance(a, np.ndarray) else a
                for a in arguments
            ),
            *rest,
        )
