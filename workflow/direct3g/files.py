"""Where bundled files are, and how outputs are written whole or not at all."""

import json
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from direct3g.errors import InputError

PathLike = str | os.PathLike[str]
_PARTIAL = ".partial-"


def bundled(*parts: str) -> Path:
    """A file of the repository's tree, in a checkout or in an installed wheel."""
    package = Path(__file__).resolve().parent
    root = package / "bundle" if (package / "bundle").is_dir() else package.parents[1]
    return root.joinpath(*parts)


def existing_file(path: PathLike) -> Path:
    path = Path(path)
    if not path.is_file():
        cause = "is a folder, not a file" if path.is_dir() else "no such file"
        raise InputError(f"{path}: {cause}. Check the path.")
    return path


@contextmanager
def atomic_output(path: PathLike) -> Iterator[Path]:
    """Yield a scratch path with the same suffixes, which becomes `path` only on success."""
    path = Path(path)
    path.parent.mkdir(parents=True, exist_ok=True)
    scratch = path.with_name(f"{_PARTIAL}{os.getpid()}-{path.name}")
    scratch.unlink(missing_ok=True)
    try:
        yield scratch
        scratch.replace(path)
    finally:
        scratch.unlink(missing_ok=True)


def remove_partial_files(path: PathLike) -> None:
    """What a killed `atomic_output` of this path left behind."""
    path = Path(path)
    for scratch in path.parent.glob(f"{_PARTIAL}*"):
        if scratch.name.removeprefix(_PARTIAL).partition("-")[2] == path.name:
            scratch.unlink(missing_ok=True)


def write_json(content: Any, path: PathLike) -> None:
    with atomic_output(path) as scratch:
        scratch.write_text(json.dumps(content))


def read_json(path: PathLike) -> Any:
    return json.loads(Path(path).read_text())
