"""What a study scans, and how each phantom is made."""

import hashlib
import re
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from direct3g.errors import InputError
from direct3g.geometry.grid import Grid, Volume
from direct3g.geometry.support import Support
from direct3g.phantoms.phantom import Phantom
from direct3g.phantoms.shapes import comparison_phantom, cylinder_phantom
from direct3g.physics.materials import load_material


@dataclass(frozen=True)
class Subject:
    """`group` is phantoms, acquisitions, ordering, engines or carry_over."""

    scanner: str
    group: str
    name: str
    role: str
    recipe: dict[str, Any]
    """Plain values that decide its phantom, for `make_phantom`."""
    files: list[str] = field(default_factory=list)
    events: int = 0
    engine: str = ""
    hits: list[str] = field(default_factory=list)
    modalities: tuple[str, ...] = ("3g", "tof")

    @property
    def folder(self) -> str:
        return f"{self.scanner}/{self.group}/{folder_name(self.name)}"


def folder_name(name: str) -> str:
    """The name if it is safe in paths and commands, and otherwise its safe part and a digest."""
    safe = re.sub(r"[^A-Za-z0-9_-]+", "_", name).strip("_-")[:60]
    return name if name == safe != "" else f"{safe}_{hashlib.sha256(name.encode()).hexdigest()[:8]}"


def make_phantom(recipe: dict[str, Any]) -> Phantom:
    # Imported here, as planning a study needs none of it.
    from direct3g.phantoms.generator import generate_phantom
    from direct3g.phantoms.importing import Import, import_mu_map, import_phantom
    from direct3g.phantoms.lesions import LesionSettings, add_lesions

    kind = recipe["kind"]
    if kind == "cylinder":
        return cylinder_phantom(Support(**recipe["shape"]), recipe["medium"])
    if kind == "comparison":
        return comparison_phantom(recipe["bore_radius_mm"])
    grid = Grid.of(*recipe["grid"])
    if kind == "mu":
        return (
            import_mu_map(recipe["mu"], recipe["unit"], grid)
            if recipe["mu"]
            else empty_phantom(grid)
        )
    lesions = LesionSettings(**recipe["lesions"])
    try:
        if kind == "import":
            imported = import_phantom(Import(**recipe["source"]), grid, recipe["bore_radius_mm"])
            phantom = add_lesions(imported, lesions, np.random.default_rng(recipe["seed"]))
        else:
            phantom = generate_phantom(kind, grid, recipe["width_mm"], lesions, recipe["seed"])
    except InputError as error:
        raise InputError(f"phantom '{recipe['name']}': {error}") from None
    return phantom.without_lesions() if recipe.get("healthy") else phantom


def empty_phantom(grid: Grid) -> Phantom:
    activity, labels = (Volume(np.zeros(grid.shape, kind), grid) for kind in ("f4", "u1"))
    return Phantom(activity, labels, (load_material("air"),))
