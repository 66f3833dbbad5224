"""What a U-Net is shown: an acquisition's images, and random patches of them."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from direct3g.files import PathLike, read_json
from direct3g.geometry.grid import Volume
from direct3g.geometry.images import read_volume
from direct3g.reconstruction.field import Field, load_field
from direct3g.reconstruction.stack import load_iterates

_CENTRES = 2000
_INTENSITY = (0.5, 2.5)
_UPRIGHT_SHARE = 0.5


@dataclass(frozen=True, eq=False)
class Case:
    images: Sequence[Volume]
    field: Field
    events: int

    @property
    def scale(self) -> float:
        """The mean activity, as the data have it: networks work in multiples of this."""
        return max(float(self.images[-1].data[self.field.mask.data].mean()), 1e-30)

    def channels(self) -> np.ndarray:
        scale = self.scale
        return np.stack([*(image.data / scale for image in self.images), self.field.mu_511.data])


def load_case(images: PathLike, field: PathLike, counts: PathLike, updates: Sequence[int]) -> Case:
    """`images` is a file of iterates, or one image if no `updates` are named."""
    loaded, events = load_field(field), read_json(counts)["events"]
    if updates:
        return Case(list(load_iterates(images, updates).values()), loaded, events)
    return Case([read_volume(images).on_grid(loaded.grid)], loaded, events)


class Patches:
    """Training examples, mapped from disk so that their number is not bound by memory."""

    def __init__(self, cases: Iterable[tuple[Case, Volume]], size: int, folder: Path) -> None:
        self.size, self.events = size, []
        self._volumes, self._centres = [], []
        for index, (case, truth) in enumerate(cases):
            mask, target = case.field.mask.data, truth.on_grid(case.field.grid).data / case.scale
            stack = np.concatenate([case.channels(), [mask, target]])
            stack = np.pad(stack, [(0, 0), *((0, max(size - n, 0)) for n in mask.shape)])
            np.save(folder / f"{index}.npy", np.minimum(stack, 6e4).astype(np.float16))
            self._volumes.append(folder / f"{index}.npy")
            # Half the patches go to the body at large, and half to where it is hot.
            heat = target.astype(float).ravel() ** 2
            chances = mask.ravel() / mask.sum() + heat / heat.sum()
            voxels = np.random.default_rng(index).choice(len(heat), _CENTRES, p=chances / 2)
            self._centres.append(np.stack(np.unravel_index(voxels, mask.shape), axis=1))
            self.events.append(case.events)
            self.images, self.spacing_mm = len(case.images), case.field.grid.spacing_mm

    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """[patch, images | mu | mask | target, z, y, x]: shifted, flipped, turned and scaled."""
        batch = np.empty((count, self.images + 3, *(self.size,) * 3), np.float32)
        for patch in batch:
            index = rng.integers(len(self._volumes))
            volume = np.load(self._volumes[index], mmap_mode="r")
            corner = rng.choice(self._centres[index]) - rng.integers(
                self.size // 8, 7 * self.size // 8, 3
            )
            corner = np.clip(corner, 0, np.array(volume.shape[1:]) - self.size)
            cut = volume[:, *(slice(start, start + self.size) for start in corner)]
            if rng.random() > _UPRIGHT_SHARE:
                cut = np.flip(cut, tuple(1 + np.flatnonzero(rng.random(3) < 0.5)))
                cut = np.rot90(cut, int(rng.integers(4)), axes=(2, 3))
            patch[...] = cut
            gain = np.exp(rng.uniform(*np.log(_INTENSITY)))
            patch[: self.images] *= gain
            patch[-1] *= gain
        return batch
