"""`direct3g reconstruct`: from ROOT hits to an image, with no training."""

import math
import os
import shutil
import sys
import tempfile
from argparse import Namespace
from contextlib import ExitStack
from pathlib import Path

from direct3g.errors import InputError
from direct3g.evaluation.figures import save_figure
from direct3g.evaluation.views import draw_three_views
from direct3g.events.columns import ConeEvents, ProfileEvents
from direct3g.events.parsing import HitFiles, parse_three_gamma
from direct3g.events.store import read_chunks
from direct3g.files import atomic_output
from direct3g.geometry.grid import Grid
from direct3g.geometry.images import write_volume
from direct3g.geometry.scanner import Detector, load_scanner
from direct3g.ordering.files import locate_file
from direct3g.phantoms.importing import import_mu_map
from direct3g.physics.constants import ELECTRON_MASS_KEV
from direct3g.physics.isotope import load_isotope
from direct3g.projection.projector import Device
from direct3g.reconstruction.histoimage import make_histoimage
from direct3g.reconstruction.mlem import reconstruct_mlem
from direct3g.reconstruction.sensitivity import build_field
from direct3g.study.subjects import empty_phantom

_SUFFIXES = (".nii.gz", ".nii", ".mha", ".nrrd")
_MOST_MISSING = 0.25
_MOST_VOXELS, _SUBSETS = 512**3, 8


def reconstruct(options: Namespace) -> None:
    image_path, picture_path = _output_paths(options)
    detector, isotope = load_scanner(options.scanner).three_gamma, load_isotope(options.isotope)
    device = Device.choose(options.device, options.threads or os.cpu_count() or 1)
    grid = _grid(detector, options.voxel_mm)
    body = import_mu_map(options.mu, options.mu_unit, grid) if options.mu else empty_phantom(grid)
    hits = HitFiles(options.hits, detector, isotope)
    with tempfile.TemporaryDirectory(prefix="direct3g-") as scratch:
        events, cones, profiles = (Path(scratch, name) for name in ("events", "cones", "profiles"))
        header = parse_three_gamma(hits, events, options.seed, threads=device.threads)
        print(f"{header.events:,} 3γ events among {header.cuts['with hits']:,}", file=sys.stderr)
        maps = body.attenuation(ELECTRON_MASS_KEV), body.attenuation(isotope.prompt_kev)
        field = build_field(*maps, detector, isotope, (0.0,))
        locate_file(
            events, detector, isotope.prompt_kev, field.support, cones, profiles, device.threads
        )
        if options.mu:
            _check_map_is_in_place(profiles, options.mu)
        if options.method == "mlem":
            (image,) = reconstruct_mlem(
                profiles, field, detector, isotope, [options.updates], _SUBSETS, device
            )
        else:
            image = make_histoimage(
                read_chunks(cones, ConeEvents), header, field, detector, isotope, device
            )
        if not image.data.any():
            raise InputError(
                f"{options.hits[0]}: no event passes through the image. Check --mu and --scanner."
            )
        image, unit = (
            image.on_grid(grid),
            "kBq/mL" if header.acquisition.duration_s else "β⁺ decays per mL",
        )
        with ExitStack() as outputs:
            write_volume(image, outputs.enter_context(atomic_output(image_path)))
            save_figure(
                draw_three_views(image, unit), outputs.enter_context(atomic_output(picture_path))
            )
            if options.save_events:
                shutil.copyfile(cones, outputs.enter_context(atomic_output(options.save_events)))
    print(f"wrote {image_path} in {unit}, and {picture_path}", file=sys.stderr)


def _check_map_is_in_place(profiles: Path, map_path: str) -> None:
    """The image is confined to the map's body, so a misplaced map would lose the source."""
    sample = next(read_chunks(profiles, ProfileEvents))
    missing = (sample.start == sample.end).all(axis=1).mean()
    if missing > _MOST_MISSING:
        raise InputError(
            f"{map_path}: {missing:.0%} of the LORs miss its body. Set its origin so that the "
            "scanner's centre is at (0, 0, 0)."
        )


def _output_paths(options: Namespace) -> tuple[Path, Path]:
    """Checks the options too, before any time is spent."""
    for name in ("voxel_mm", "updates", "threads"):
        if (value := getattr(options, name)) is not None and not 0 < value < math.inf:
            raise InputError(f"--{name.replace('_', '-')}: must be above 0, not {value}.")
    if not 0 <= options.seed < 2**63:
        raise InputError(f"--seed: must be from 0 to 2⁶³, not {options.seed}.")
    image = Path(options.output)
    suffix = next((each for each in _SUFFIXES if image.name.endswith(each)), None)
    if suffix is None:
        raise InputError(f"{image}: the image's name must end in {', '.join(_SUFFIXES)}.")
    picture = image.with_name(image.name.removesuffix(suffix) + ".png")
    named = [
        Path(path)
        for path in (*options.hits, options.mu, image, picture, options.save_events)
        if path
    ]
    for index, path in enumerate(named):
        if path.is_dir():
            raise InputError(f"{path}: is a folder, not a file. Check the path.")
        if path.resolve() in map(Path.resolve, named[:index]):
            raise InputError(
                f"{path}: is named twice, so it would be overwritten or counted twice."
            )
    return image, picture


def _grid(detector: Detector, voxel_mm: float | None) -> Grid:
    voxel_mm = voxel_mm or detector.inner_radius_mm / 100
    side, length = (
        math.ceil(extent / voxel_mm - 1e-6)
        for extent in (2 * detector.inner_radius_mm, detector.length_mm)
    )
    if side < 8 or side * side * length > _MOST_VOXELS:
        raise InputError(
            f"--voxel-mm: {voxel_mm:g} gives {side} × {side} × {length} voxels; 8³ to 512³ will do."
        )
    return Grid.centred((side, side, length), voxel_mm)
