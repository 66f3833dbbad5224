"""Raw voxels, x fastest, alone or under an Interfile header. They are centred on the origin."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path, PureWindowsPath

import numpy as np

from direct3g.errors import InputError
from direct3g.files import PathLike, existing_file
from direct3g.geometry.grid import Grid, Volume
from direct3g.geometry.images import IMAGE_SUFFIXES, check_geometry, read_volume
from direct3g.text import parse_number, read_header_text

INTERFILE_SUFFIXES = (".h33", ".hv", ".hdr")
_NUMBER_FORMATS = {
    "unsigned integer": "u",
    "signed integer": "i",
    "float": "f",
    "short float": "f",
    "long float": "f",
}


@dataclass(frozen=True)
class RawLayout:
    size: Sequence[float]
    spacing_mm: Sequence[float]
    dtype: str
    big_endian: bool = False
    offset: int = 0


def read_raw(path: PathLike, layout: RawLayout) -> Volume:
    check_geometry(layout.size, layout.spacing_mm, path)
    nx, ny, nz = map(int, layout.size)
    dtype = np.dtype(layout.dtype).newbyteorder(">" if layout.big_endian else "<")
    expected, length = (
        nx * ny * nz * dtype.itemsize,
        existing_file(path).stat().st_size - layout.offset,
    )
    if length != expected:
        raise InputError(
            f"{path}: has {length:,} bytes, but {nx} × {ny} × {nz} values of {dtype.name} need "
            f"{expected:,}. Correct the size or the type, or copy the file again."
        )
    data = np.fromfile(path, dtype, offset=layout.offset).astype(dtype.name, copy=False)
    if _looks_swapped(data):
        raise InputError(
            f"{path}: its values make sense only as {'little' if layout.big_endian else 'big'}"
            "-endian. State that byte order, or swap the file's bytes."
        )
    return Volume(data.reshape(nz, ny, nx), Grid.centred((nx, ny, nz), np.array(layout.spacing_mm)))


def _looks_swapped(data: np.ndarray) -> bool:
    sample = data[:: max(len(data) // 2_000_000, 1) | 1]
    sample = sample[sample != 0]
    if data.itemsize == 1 or not len(sample):
        return False
    with np.errstate(all="ignore"):
        here, swapped = (np.abs(each.astype(float)) for each in (sample, sample.byteswap()))
    if data.dtype.kind != "f":
        return bool(here.mean() > 8 * swapped.mean())
    absurd, absurd_swapped = (
        np.mean(~((each > 1e-15) & (each < 1e15))) for each in (here, swapped)
    )
    return bool(absurd > 0.02 and absurd_swapped < 0.1 * absurd)


def read_interfile_layout(path: PathLike) -> tuple[Path, RawLayout]:
    """The data file, and how to read it. Like GATE, takes the slice thickness to be in mm."""
    path, keys = Path(path), {}
    for line in read_header_text(path).splitlines():
        key, found, value = line.split(";")[0].partition(":=")
        if found and value.strip():
            keys[re.sub(r"[\s!_]", "", key.lower())] = value.strip()

    def text(*names: str) -> str:
        for name in names:
            if name.replace(" ", "") in keys:
                return keys[name.replace(" ", "")]
        raise InputError(f"{path}: has no '{names[0]} :=' line. Add it, if this is Interfile.")

    def number(*names: str) -> float:
        return parse_number(text(*names), f"{path}, '{names[0]}'")

    size = [number(f"matrix size [{axis}]") for axis in (1, 2)]
    size.append(number("matrix size [3]", "number of slices", "total number of images"))
    spacing = [number(f"scaling factor (mm/pixel) [{axis}]") for axis in (1, 2)]
    spacing.append(number("scaling factor (mm/pixel) [3]", "slice thickness (pixels)"))
    check_geometry(size, spacing, path)
    named = PureWindowsPath(text("name of data file"))
    places = (path.parent / named.as_posix(), path.parent / named.name)
    data = existing_file(next((place for place in places if place.is_file()), places[0]))
    offset = int(number("data offset in bytes")) if "dataoffsetinbytes" in keys else 0
    width = (data.stat().st_size - offset) / math.prod(size)
    if "numberofbytesperpixel" in keys:
        width = number("number of bytes per pixel")
    kind = _NUMBER_FORMATS.get(text("number format").lower())
    if kind is None or offset < 0 or width not in ((4, 8) if kind == "f" else (1, 2, 4, 8)):
        raise InputError(
            f"{path}: cannot read {data.name} as '{text('number format')}' of {width:g} bytes a "
            "voxel. Check the header's sizes and format against the file."
        )
    big_endian = keys.get("imagedatabyteorder", "").lower().startswith("big")
    return data, RawLayout(size, spacing, f"{kind}{int(width)}", big_endian, offset)


def read_any_volume(path: PathLike, layout: RawLayout | None = None) -> Volume:
    """By the file's ending; any ending that has no header needs a `layout`."""
    name = Path(path).name.lower()
    if name.endswith(IMAGE_SUFFIXES):
        volume = read_volume(path)
    elif name.endswith(INTERFILE_SUFFIXES):
        volume = read_raw(*read_interfile_layout(path))
    elif layout:
        volume = read_raw(path, layout)
    else:
        raise InputError(
            f"{existing_file(path)}: not one of {', '.join(IMAGE_SUFFIXES + INTERFILE_SUFFIXES)}. "
            "A raw file needs size, spacing_mm and dtype in a phantom sheet."
        )
    if not np.isfinite(volume.data).all():
        raise InputError(f"{path}: holds NaN or infinity. Replace those values.")
    return volume
