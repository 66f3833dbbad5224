"""List-mode MLEM with ordered subsets, for TOF events and three-gamma events alike."""

import math
from collections.abc import Iterator, Sequence

import numpy as np
from tqdm import tqdm

from direct3g.casts import f32
from direct3g.compiled import compiled
from direct3g.events.columns import ProfileEvents, TofEvents
from direct3g.events.store import read_chunks, read_events, read_header
from direct3g.files import PathLike
from direct3g.geometry.grid import Volume
from direct3g.geometry.scanner import Detector
from direct3g.physics.isotope import Isotope
from direct3g.projection.joseph import from_lattice, lattice_of, to_lattice
from direct3g.projection.projector import Device, Lines, Projector
from direct3g.reconstruction.field import Field, activity_scale
from direct3g.reconstruction.lines import profile_lines, tof_lines

# Voxels that the scanner hardly sees would take huge values from single stray events.
_BLIND_SHARE = 0.02
# With fewer events than this, a subset empties voxels that the others would fill.
_FEWEST_SUBSET_EVENTS = 10_000


class Mlem:
    """Estimates the decays in each voxel."""

    def __init__(self, projector: Projector, field: Field) -> None:
        self.projector, self.grid = projector, field.grid
        self.inverse_sensitivity = to_lattice(inverse_sensitivity(field, field.sensitivity))
        self.image = self._pass_mean = (self.inverse_sensitivity > 0).astype(f32)

    def iterate(self, subsets: int = 1) -> None:
        """One pass through all the events."""
        self._pass_mean = self.image if subsets == 1 else np.zeros_like(self.image)
        bounds = np.linspace(0, len(self.projector), subsets + 1).astype(int).tolist()
        for events in map(slice, bounds[:-1], bounds[1:]):
            ratio = self.projector.back_ratio(self.image, events)
            _update(self.image, ratio, self.inverse_sensitivity, f32(subsets))
            if subsets > 1:
                self._pass_mean += self.image / f32(subsets)

    def volume(self) -> Volume:
        """The mean over the last pass, since one update's image has the noise of one subset."""
        return from_lattice(self._pass_mean, self.grid)


def inverse_sensitivity(field: Field, sensitivity: Volume) -> Volume:
    geometric = field.geometric_sensitivity.data
    seen = (geometric > _BLIND_SHARE * geometric.max()) & (sensitivity.data > 0)
    return sensitivity.with_data(seen / np.where(seen, sensitivity.data, f32(1)))


@compiled
def _update(image: np.ndarray, ratio: np.ndarray, inverse: np.ndarray, subsets: float) -> None:
    for voxel in range(len(image)):
        value = image[voxel] * ratio[voxel] * inverse[voxel] * subsets
        # Denormal numbers would slow every later iteration down.
        image[voxel] = value if value > f32(1e-12) else f32(0.0)


def reconstruct_mlem(
    events_path: PathLike,
    field: Field,
    detector: Detector,
    isotope: Isotope,
    updates: Sequence[int],
    subsets: int,
    device: Device,
) -> Iterator[Volume]:
    """The activity after each of the rising numbers of `updates`, on the field's grid.

    The first update uses all events, and is the histoimage of the events' own kernels. Each later
    pass through the events has as many subsets as divide both `subsets` and the updates to go.
    """
    header = read_header(events_path, TofEvents if detector.modality == "tof" else ProfileEvents)
    while subsets > 1 and header.events < subsets * _FEWEST_SUBSET_EVENTS:
        subsets //= 2
    if detector.modality == "tof":
        sigma_mm = detector.tof_sigma_mm or math.nan
        lines: Lines = tof_lines(read_events(events_path, TofEvents), sigma_mm, field.grid, subsets)
    else:
        chunks = read_chunks(events_path, ProfileEvents)
        lines = profile_lines(chunks, header.events, field, subsets, device.threads)
    mlem = Mlem(Projector(lattice_of(field.grid), lines, device), field)
    scale, done = activity_scale(field.grid, header.acquisition, isotope), 0
    with tqdm(total=updates[-1], desc="MLEM", unit="update", delay=2) as progress:
        for wanted in updates:
            while done < wanted:
                count = math.gcd(subsets, wanted - done) if done else 1
                mlem.iterate(count)
                done += count
                progress.update(count)
            yield Volume(mlem.volume().data * f32(scale), field.grid)
