"""HDF5 files that say what they hold and in which version of the format."""

from collections.abc import Iterator
from contextlib import contextmanager

import h5py

from direct3g.errors import InputError
from direct3g.files import PathLike, atomic_output, existing_file


@contextmanager
def create_hdf5(path: PathLike, kind: str, version: int) -> Iterator[h5py.File]:
    with atomic_output(path) as scratch, h5py.File(scratch, "x") as file:
        file.attrs["format"] = kind
        file.attrs["format_version"] = version
        yield file


@contextmanager
def open_hdf5(path: PathLike, kind: str, newest_version: int) -> Iterator[h5py.File]:
    try:
        file = h5py.File(existing_file(path), "r")
    except OSError:
        raise InputError(f"{path}: not a complete HDF5 file. Make it again.") from None
    with file:
        found = file.attrs.get("format", "something else")
        if found != kind:
            raise InputError(f"{path}: holds {found}, where {kind} is needed.")
        if file.attrs["format_version"] > newest_version:
            raise InputError(
                f"{path}: format version {file.attrs['format_version']} is newer than this "
                f"program's {newest_version}. Upgrade direct3g."
            )
        yield file
