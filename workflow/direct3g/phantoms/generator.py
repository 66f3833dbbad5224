"""Seeded anatomical phantoms: a human, a mouse-sized human, and a mouse."""

import numpy as np

from direct3g.files import bundled
from direct3g.geometry.grid import Grid, Volume
from direct3g.phantoms import human, mouse
from direct3g.phantoms.canvas import Canvas, Pose
from direct3g.phantoms.lesions import LesionSettings, add_lesions
from direct3g.phantoms.phantom import Phantom
from direct3g.physics.materials import load_material
from direct3g.text import read_yaml

_FINEST_SIDE = 280


def generate_phantom(
    anatomy: str, grid: Grid, width_mm: float, lesions: LesionSettings, seed: int
) -> Phantom:
    """`anatomy` is human or mouse. A human is scaled to fit `width_mm`; a mouse keeps its size.

    Where the grid is coarse, activity is averaged over finer voxels.
    """
    rng = np.random.default_rng(seed)
    tissues = read_yaml(bundled("resources", "tissues.yaml"))
    factor = max(1, min(_FINEST_SIDE // max(grid.size), 3))
    spacing = np.array(grid.spacing_mm) / factor
    fine = Grid.of(factor * np.array(grid.size), spacing, grid.low_mm + spacing / 2)
    if anatomy == "mouse":
        pose = Pose(rng.uniform(0.9, 1.1, 3), rng.uniform(-1, 1, 3) * (2, 2, 6), ripple=0.9)
    else:
        size = width_mm / human.WIDTH_MM
        build = rng.uniform(0.84, 1.0) * rng.uniform((0.94, 0.92, 0.98), (1.0, 1.16, 1.12))
        centre = np.array([rng.uniform(-6, 6), rng.uniform(-12, 12), rng.uniform(-130, 170)])
        pose = Pose(size * build, centre, ripple=7.0)
    canvas = Canvas(fine, pose, list(tissues), rng)
    (mouse.paint_mouse if anatomy == "mouse" else human.paint_human)(canvas)
    x, y, _ = fine.coordinates()
    canvas.labels[:, np.hypot(x, y) > 0.5 * width_mm] = 0

    nz, ny, nx = grid.shape
    blocks = canvas.labels.reshape(nz, factor, ny, factor, nx, factor)
    ranges = np.array([each["uptake"] for each in tissues.values()], float)
    uptake = rng.uniform(ranges[:, 0], ranges[:, 1]).astype(np.float32)
    names = list(dict.fromkeys(each["material"] for each in tissues.values()))
    material_of = np.array([names.index(each["material"]) for each in tissues.values()], np.uint8)
    labels = material_of[blocks[:, factor // 2, :, factor // 2, :, factor // 2]]
    activity = uptake[blocks].mean(axis=(1, 3, 5)) * (labels > 0)
    phantom = Phantom(
        Volume(activity, grid), Volume(labels, grid), tuple(map(load_material, names))
    )
    return add_lesions(phantom, lesions, rng)
