"""The GATE engine: prepares opengate's input, runs it in a process of its own, keeps its hits."""

import json
import math
import os
import subprocess
import sys
import tempfile
from dataclasses import asdict
from pathlib import Path

import numpy as np
import uproot

from direct3g.compiled import spans
from direct3g.files import PathLike
from direct3g.geometry.images import write_volume
from direct3g.physics.materials import load_material
from direct3g.physics.positron import sample_energies
from direct3g.simulation.acquisition import ROOT_KEY
from direct3g.simulation.fast import build_model, simulate_batches
from direct3g.simulation.geant4_data import read_manifest
from direct3g.simulation.hit_file import TREE, create_hit_file
from direct3g.simulation.scan import Scan

_PILOT_EVENTS = 5000
_RESTING_KEV = 0.2


def simulate_gate(scan: Scan, events: int, seed: int, path: PathLike, manifest: PathLike) -> None:
    """Simulate as many decays as give about `events` true events, by the fast engine's yield."""
    ((_, pilot_decays),) = simulate_batches(build_model(scan), _PILOT_EVENTS, seed=0)
    simulate_gate_decays(
        scan, math.ceil(events * pilot_decays / _PILOT_EVENTS), seed, path, manifest
    )


def simulate_gate_decays(
    scan: Scan, decays: int, seed: int, path: PathLike, manifest: PathLike
) -> None:
    physics_data, variables = read_manifest(manifest)
    beds = scan.bed_positions_mm
    decays_per_bed = math.ceil(decays / len(beds))
    with (
        create_hit_file(path) as file,
        tempfile.TemporaryDirectory(prefix=".partial-", dir=Path(path).parent) as name,
    ):
        folder = Path(name).resolve()
        # One spare decay, since the source reads on to the next positron.
        _write_primaries(scan, decays_per_bed * len(beds) + 1, seed, folder / "primaries.root")
        matter = scan.matter()
        write_volume(matter, folder / "labels.mha")
        job = {
            "seed": seed,
            "decays_per_bed": decays_per_bed,
            "beds_mm": beds,
            "detector": asdict(scan.detector),
            "detector_material": asdict(load_material(scan.detector.material)),
            "materials": [asdict(material) for material in scan.phantom.materials],
            "labels": np.unique(matter.data).tolist(),
            "bare": scan.is_bare,
            "centre_mm": (0.5 * (matter.grid.low_mm + matter.grid.high_mm)).tolist(),
        }
        (folder / "job.json").write_text(json.dumps(job))
        subprocess.run(
            [sys.executable, "-m", "direct3g.simulation.gate_process"],
            cwd=folder,
            env=os.environ | variables | {"GATEONRTD": "1"},
            stdout=sys.stderr.fileno(),
            check=True,
        )
        acquisition = scan.acquisition(decays_per_bed * len(beds), "gate", physics_data)
        # Copied, because uproot cannot add to a file that Geant4 wrote.
        with uproot.open({folder / "hits.root": TREE}) as hits:
            for branches in hits.iterate(step_size=200_000, library="np"):
                file[TREE].extend(branches)
        file[ROOT_KEY] = acquisition.to_json()


def _write_primaries(scan: Scan, decays: int, seed: int, path: Path) -> None:
    """A positron and a prompt gamma for each decay, as alternating rows."""
    rng, grid = np.random.default_rng(seed), scan.phantom.grid
    cumulative = np.cumsum(scan.phantom.activity.data, dtype=np.float64)
    with uproot.recreate(path, compression=None) as file:
        for batch in spans(decays, 500_000):
            count = batch.stop - batch.start
            voxels = np.searchsorted(cumulative, rng.random(count) * cumulative[-1], side="right")
            indices = np.stack(np.unravel_index(voxels, grid.shape), axis=1)
            points = grid.position_of(indices + rng.random((count, 3)) - 0.5).repeat(2, axis=0)
            directions = rng.normal(size=(2 * count, 3))
            directions /= np.linalg.norm(directions, axis=1, keepdims=True)
            kev = np.full(2 * count, scan.isotope.prompt_kev)
            positron_kev = 0.0 if scan.is_bare else sample_energies(scan.isotope, count, rng)
            kev[::2] = np.maximum(positron_kev, _RESTING_KEV)
            columns = {"KineticEnergy": (1e-3 * kev).astype("f4")}
            columns["PDGCode"] = np.tile(np.array([-11, 22], "i4"), count)
            for index, axis in enumerate("XYZ"):
                columns[f"PrePosition_{axis}"] = points[:, index].astype("f4")
                columns[f"PreDirection_{axis}"] = directions[:, index].astype("f4")
            if batch.start == 0:
                file.mktree("primaries", {key: value.dtype for key, value in columns.items()})
            file["primaries"].extend(columns)
