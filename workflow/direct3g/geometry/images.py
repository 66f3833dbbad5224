"""NIfTI, MetaImage and NRRD files."""

import numpy as np
import SimpleITK as sitk

from direct3g.files import PathLike, atomic_output
from direct3g.geometry.grid import Grid, Volume


def write_volume(volume: Volume, path: PathLike) -> None:
    image = sitk.GetImageFromArray(np.asarray(volume.data, np.float32))
    image.SetSpacing(volume.grid.spacing_mm)
    image.SetOrigin(volume.grid.origin_mm)
    with atomic_output(path) as scratch:
        sitk.WriteImage(image, str(scratch))


def read_volume(path: PathLike) -> Volume:
    image = sitk.ReadImage(str(path))
    grid = Grid.of(image.GetSize(), image.GetSpacing(), image.GetOrigin())
    return Volume(sitk.GetArrayFromImage(image), grid)
