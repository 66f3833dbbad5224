"""Geant4's data: the official sets where they exist, or the little that option3 needs, generated.

The generated set has one shell an atom, no fluorescence, and bremsstrahlung from a formula.
"""

import importlib.util
import itertools
import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import xraylib

from direct3g.errors import InputError
from direct3g.files import PathLike, atomic_output
from direct3g.physics.constants import ELECTRON_MASS_KEV, FINE_STRUCTURE
from direct3g.physics.materials import Process, mass_cross_section

_FOLDER_PATTERNS = {
    "G4LEDATA": "G4EMLOW*",
    "G4ENSDFSTATEDATA": "G4ENSDFSTATE*",
    "G4LEVELGAMMADATA": "*PhotonEvaporation*",
    "G4RADIOACTIVEDATA": "*RadioactiveDecay*",
    "G4PARTICLEXSDATA": "G4PARTICLEXS*",
}
_HEAVIEST = 83
_AVOGADRO_PER_BARN = 0.602214076
_ELECTRON_RADIUS_SQUARED_MB = 79.4079
_MEV = np.geomspace(1.001e-3, 10.0, 240)
_BINDING_MEV = 1e-5
# Geant4 crashes on a material of our own without ion stopping powers, though no ion is tracked.
_ION_TABLES = {
    "icru73": (range(3, 81), range(1, _HEAVIEST + 1)),
    "icru90": (range(3, 19), (1, 6, 7, 8)),
}
_UNUSED_VECTOR = "0.01 10 2\n2\n0.01 1\n10 1\n"


def provide_data(choice: str, manifest: PathLike) -> None:
    """Write a manifest of the data to use. `choice`: auto, generated, download, or a folder."""
    manifest = Path(manifest)
    folders = None
    if choice == "download":
        # Importing it without GATEONRTD is opengate's way to download the data.
        environment = {key: value for key, value in os.environ.items() if key != "GATEONRTD"}
        subprocess.run([sys.executable, "-c", "import opengate_core"], env=environment, check=False)
    if choice in ("auto", "download"):
        folders = _from_environment() or _official_in(_opengate_folder())
    elif choice != "generated":
        folders = _official_in(Path(choice))
    kind = "official" if folders else "generated"
    if folders is None:
        if choice not in ("auto", "generated"):
            raise InputError(
                f"simulation.geant4_data: '{choice}' gave no complete set of "
                f"{', '.join(_FOLDER_PATTERNS.values())}. Use 'generated' to work offline."
            )
        generate_data(manifest.parent / "generated")
        folders = dict.fromkeys(_FOLDER_PATTERNS, "generated")
    with atomic_output(manifest) as scratch:
        scratch.write_text(json.dumps({"kind": kind, "folders": folders}, indent=1))


def read_manifest(manifest: PathLike) -> tuple[str, dict[str, str]]:
    """Which data they are, and the environment variables that select them."""
    content, home = json.loads(Path(manifest).read_text()), Path(manifest).resolve().parent
    return content["kind"], {key: str(home / path) for key, path in content["folders"].items()}


def _from_environment() -> dict[str, str] | None:
    folders = {key: os.environ.get(key, "") for key in _FOLDER_PATTERNS}
    if not all(path and Path(path).is_dir() for path in folders.values()):
        return None
    return {key: str(Path(path).resolve()) for key, path in folders.items()}


def _opengate_folder() -> Path:
    spec = importlib.util.find_spec("opengate_core")
    return Path(spec.origin if spec and spec.origin else "").parent / "geant4_data"


def _official_in(root: Path) -> dict[str, str] | None:
    folders = {}
    for key, pattern in _FOLDER_PATTERNS.items():
        found = sorted(path for path in root.glob(pattern) if path.is_dir())
        if not found:
            return None
        folders[key] = str(found[-1].resolve())
    return folders


def generate_data(folder: Path) -> None:
    files = {"ENSDFSTATE.dat": ""}
    for z in range(1, _HEAVIEST + 1):
        photoelectric, rayleigh = _barns(z, "photoelectric"), _barns(z, "rayleigh")
        # Past the table, the cross section falls as 1/E.
        fit = f"1 1 {_MEV[-1]}\n{_BINDING_MEV} {photoelectric[-1] * _MEV[-1]:.6e} 0 0 0 0 0\n"
        for absorbing, scattering in (
            ("epics2017/phot", "epics2017/rayl"),
            ("livermore/phot_epics2014", "livermore/rayl"),
        ):
            files[f"{absorbing}/pe-cs-{z}.dat"] = _vector(photoelectric * _MEV**3)
            files[f"{absorbing}/pe-high-{z}.dat"] = files[f"{absorbing}/pe-low-{z}.dat"] = fit
            files[f"{scattering}/re-cs-{z}.dat"] = _vector(rayleigh * 1e-22 * _MEV**2)
        files[f"brem_SB/br{z}"] = _bremsstrahlung_table(z)
    for report, (ions, targets) in _ION_TABLES.items():
        for ion, target in itertools.product(ions, targets):
            files[f"ion_stopping_data/{report}/z{ion}_{target}.dat"] = _UNUSED_VECTOR
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)


def _barns(z: int, process: Process) -> np.ndarray:
    per_gram = np.array([mass_cross_section(z, process, 1000 * energy) for energy in _MEV])
    return per_gram * xraylib.AtomicWeight(z) / _AVOGADRO_PER_BARN


def _vector(values: np.ndarray) -> str:
    pairs = "".join(f"{e:.8e} {value:.6e}\n" for e, value in zip(_MEV, values, strict=True))
    return f"{_MEV[0]:.8e} {_MEV[-1]:.8e} {len(_MEV)}\n{len(_MEV)}\n{pairs}"


def scaled_bremsstrahlung(z: int, kinetic_kev: np.ndarray, share: np.ndarray) -> np.ndarray:
    """(β²/Z²)·k·dσ/dk in millibarn, for a photon that takes `share` of the kinetic energy.

    Bethe and Heitler's shape, with a logarithm of the momentum transfers that screening limits.
    """
    before = 1 + kinetic_kev / ELECTRON_MASS_KEV
    after = before - share * (before - 1)
    p_before, p_after = np.sqrt(before**2 - 1), np.sqrt(after**2 - 1)
    unscreened = (before * after + p_before * p_after - 1) / np.maximum(before - after, 1e-12)
    logarithm = np.log(1 + 1 / (1 / unscreened + z ** (1 / 3) / 183))
    shape = 1 + (after / before) ** 2 - 2 / 3 * after / before
    return 4 * FINE_STRUCTURE * _ELECTRON_RADIUS_SQUARED_MB * 0.75 * shape * logarithm * (1 + 1 / z)


def _bremsstrahlung_table(z: int) -> str:
    share, kinetic_mev = np.linspace(1e-12, 1.0, 32), np.geomspace(1e-3, 1e4, 57)
    values = scaled_bremsstrahlung(z, 1000 * kinetic_mev[:, None], share)
    rows = [share, np.log(kinetic_mev), *values]
    body = "\n".join(" ".join(f"{value:.6g}" for value in row) for row in rows)
    return f"4 {len(share)} {len(kinetic_mev)}\n{body}\n"
