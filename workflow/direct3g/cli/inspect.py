"""`direct3g inspect`: what was understood of a file."""

import json
from pathlib import Path
from typing import Any

import numpy as np
from tqdm import tqdm

from direct3g.files import existing_file

_BIN_KEV, _BINS, _BAR = 100, 25, 50


def inspect_file(name: str, as_json: bool) -> str:
    path = existing_file(name)
    with path.open("rb") as file:
        is_root = file.read(4) == b"root" or path.suffix.lower() == ".root"
    facts = _hit_facts(path) if is_root else _volume_facts(path)
    if as_json:
        return json.dumps(facts)
    spectrum = facts.pop("spectrum", [])
    lines = [f"{key}: {_plain(value)}" for key, value in facts.items()]
    if spectrum:
        lines.append("\nenergy deposited by an event (keV)")
    for index, count in enumerate(spectrum):
        upper = f"to {(index + 1) * _BIN_KEV:4}" if index < _BINS - 1 else "and up "
        lines.append(
            f"{index * _BIN_KEV:4} {upper} {count:10,} {'#' * round(_BAR * count / max(spectrum))}"
        )
    return "\n".join(lines)


def _plain(value: Any) -> str:
    if isinstance(value, dict):
        return ", ".join(f"{key} from {branch}" for key, branch in value.items())
    if isinstance(value, list | tuple):
        return " × ".join(map(_plain, value))
    return (
        f"{value:,.7g}" if isinstance(value, float) else "unknown" if value is None else str(value)
    )


def _hit_facts(path: Path) -> dict[str, Any]:
    from direct3g.events.hit_tree import open_hits
    from direct3g.events.selection import event_order

    total, spectrum = 0.0, np.zeros(_BINS, int)
    with (
        open_hits(path) as tree,
        tqdm(total=tree.rows, unit="hit", unit_scale=True, delay=2) as bar,
    ):
        for rows in tree.chunks():
            order, starts = event_order(tree, rows)
            sums = tree.kev_per_unit * np.add.reduceat(
                rows.energy[order].astype(float), starts[:-1]
            )
            spectrum += np.bincount(
                np.clip(sums // _BIN_KEV, 0, _BINS - 1).astype(int), minlength=_BINS
            )
            total += float(sums.sum())
            bar.update(len(order))
        return {
            "kind": "hits",
            "tree": tree.name,
            "hits": tree.rows,
            "events": int(spectrum.sum()),
            "energy_kev": total,
            "branches": tree.branches,
            "decays": tree.acquisition.decays,
            "spectrum": spectrum.tolist(),
        }


def _volume_facts(path: Path) -> dict[str, Any]:
    from direct3g.geometry.images import IMAGE_SUFFIXES
    from direct3g.geometry.raw import INTERFILE_SUFFIXES, read_any_volume
    from direct3g.phantoms.xcat import PART, find_xcat_setup, read_xcat_setup

    name, layout = path.name.lower(), None
    if name.endswith((".log", ".par", "_log")):
        setup = read_xcat_setup(path)
        size, spacing = [int(each) for each in setup.layout.size], setup.layout.spacing_mm
        return {
            "kind": "volume",
            "size": size,
            "spacing_mm": spacing,
            "min": None,
            "max": None,
            "photon_kev": setup.energy_kev,
        }
    if PART.search(path.name) and not name.endswith(IMAGE_SUFFIXES + INTERFILE_SUFFIXES):
        layout = read_xcat_setup(find_xcat_setup(path)).layout
    volume = read_any_volume(path, layout)
    return {
        "kind": "volume",
        "size": volume.grid.size,
        "spacing_mm": volume.grid.spacing_mm,
        "origin_mm": volume.grid.origin_mm,
        "min": volume.data.min().item(),
        "max": volume.data.max().item(),
    }
