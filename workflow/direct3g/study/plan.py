"""The plan of a study: every subject, its shards and its seeds, checked before any job starts."""

import math
import random
from collections.abc import Iterator
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from direct3g.errors import InputError
from direct3g.geometry.grid import Grid
from direct3g.geometry.scanner import window_acceptance
from direct3g.phantoms.shapes import source_cylinder
from direct3g.physics.isotope import load_isotope
from direct3g.physics.materials import load_material
from direct3g.seeds import derive_seed
from direct3g.study.setups import configured_scanner, grid_of
from direct3g.study.subjects import Subject, make_phantom

SPLITS = ("train", "validation", "test")
TRANSFER_ROLES = ("external", "carry_over")
"""Scored to see how far the training carries, and kept out of the study's summaries."""
# The surplus is dropped when the events are parsed. It covers a window that takes up to 2 %.
_TOF_SURPLUS, _COVERED_ACCEPTANCE = 1.03, 0.98


class Plan:
    def __init__(self, config: dict[str, Any]) -> None:
        self.config = config
        _check_settings(config)
        try:
            self.isotope = load_isotope(config["isotope"])
        except InputError as error:
            raise InputError(f"isotope: {error}") from None
        self.scanners = {
            name: configured_scanner(name, config["setups"]) for name in config["scanners"]
        }
        self.subjects: dict[str, Subject] = {}
        self._trials: dict[tuple, Subject] = {}
        self._folded: set[str] = set()
        for scanner in self.scanners.values():
            for detector in (scanner.three_gamma, scanner.tof):
                load_material(detector.material)
            for subject in (*self._experiments(scanner.name), *self._generated(scanner.name)):
                self._add(subject, "phantoms")
        self._add_sheets()
        for name in self.scanners:
            self._add_twins(name)
            for subject in self._carry_over(name):
                self._add(subject, f"setups.{name}.carry_over_width_mm")
            for split in SPLITS:
                if not self.having(name, split):
                    raise InputError(f"phantoms.{split}: scanner '{name}' needs at least one.")

    def grid(self, scanner: str) -> Grid:
        return grid_of(self.config["setups"][scanner])

    def having(self, scanner: str, *roles: str) -> list[Subject]:
        return [s for s in self.subjects.values() if s.scanner == scanner and s.role in roles]

    def seed(self, *names: object) -> int:
        return derive_seed(self.config["seed"], *names)

    def shards(self, subject: Subject, modality: str) -> list[int]:
        """The true events of each shard. All but the last are full, and stay so if more follow."""
        events, size = subject.events, self.config["simulation"]["shard_events"]
        if modality == "tof" and subject.group in ("phantoms", "carry_over"):
            acceptance = window_acceptance(self.scanners[subject.scanner].tof)
            surplus = _TOF_SURPLUS * max(1.0, _COVERED_ACCEPTANCE / acceptance)
            events = math.ceil(surplus * events + 6 * math.sqrt(events))
        return [min(size, events - start) for start in range(0, events, size)]

    def try_inputs(self, results: Path) -> None:
        """Read users' files that are new to the results: each row's first phantom, all hits."""
        for subject in self._trials.values():
            from direct3g.events.hit_tree import open_hits

            if not (results / subject.folder / "phantom.h5").exists():
                make_phantom(subject.recipe)
                for path in subject.hits:
                    with open_hits(path):
                        pass

    def _add(self, subject: Subject, where: str) -> None:
        if subject.folder.lower() in self._folded:
            raise InputError(f"{where}: the name '{subject.name}' is taken. Choose another.")
        for path in (*subject.files, *subject.hits):
            _check_path(path, where.partition(", column")[0])
        self._folded.add(subject.folder.lower())
        self.subjects[subject.folder] = subject

    def _experiments(self, name: str) -> Iterator[Subject]:
        scanner, ordering = self.scanners[name], self.config["ordering"]
        source = {
            "kind": "cylinder",
            "shape": asdict(source_cylinder(scanner)),
            "medium": ordering["medium"],
        }
        for split, engine in (("train", self.config["simulation"]["engine"]), ("test", "gate")):
            yield Subject(
                name, "ordering", split, "ordering", source, [], ordering[f"{split}_events"], engine
            )
        block = {"kind": "comparison", "bore_radius_mm": scanner.bore_radius_mm}
        for engine, events in self.config["engine_comparison"].items():
            engine = engine.removesuffix("_events")
            yield Subject(name, "engines", engine, "engines", block, [], events, engine)

    def _phantom(
        self, scanner: str, name: str, split: str, lesions: int, recipe: dict[str, Any]
    ) -> Subject:
        seed, simulation = self.seed(scanner, name), self.config["simulation"]
        recipe = recipe | {
            "name": name,
            "seed": seed,
            "grid": self.grid(scanner).table().tolist(),
            "lesions": {
                "count": lesions,
                "radius_mm": self.config["setups"][scanner]["lesion_radius_mm"],
                "contrast": self.config["phantoms"]["lesion_contrast"],
            },
        }
        events = random.Random(seed).randint(*simulation["events"])
        return Subject(scanner, "phantoms", name, split, recipe, [], events, simulation["engine"])

    def _generated(self, scanner: str) -> Iterator[Subject]:
        setup, phantoms = self.config["setups"][scanner], self.config["phantoms"]
        for split in SPLITS:
            for index in range(phantoms[split]):
                is_mouse = split == "test" and index < setup.get("mouse_test_phantoms", 0)
                recipe = {
                    "kind": "mouse" if is_mouse else "human",
                    "width_mm": setup["phantom_width_mm"],
                }
                yield self._phantom(
                    scanner, f"{split}-{index:03}", split, phantoms["lesions"], recipe
                )

    def _carry_over(self, scanner: str) -> Iterator[Subject]:
        """One small human, at the others' events a voxel. The repeat shows what noise does."""
        setup = self.config["setups"][scanner]
        if not (width := setup.get("carry_over_width_mm")):
            return
        lesions, recipe = self.config["phantoms"]["lesions"], {"kind": "human", "width_mm": width}
        small = self._phantom(scanner, "carry-over", "carry_over", lesions, recipe)
        events = max(round(small.events * (width / setup["phantom_width_mm"]) ** 3), 100)
        for name, engine in (("gate", "gate"), ("fast", "fast"), ("fast-repeat", "fast")):
            yield replace(small, group="carry_over", name=name, events=events, engine=engine)

    def _add_sheets(self) -> None:
        sheets, names = self.config["sheets"], list(self.scanners)
        for key, path in sheets.items():
            if path and not Path(path).is_file():
                raise InputError(f"sheets.{key}: no such file: {path}")
        if not any(sheets.values()):
            return
        from direct3g.study.user_sheets import read_acquisition_sheet, read_phantom_sheet

        splits: dict[tuple, str] = {}
        known = list(self.config["setups"])
        for entry in read_phantom_sheet(sheets["phantoms"], known) if sheets["phantoms"] else ():
            source = entry.source
            files = tuple(
                Path(path).resolve() for path in (source.anatomy, source.activity) if path
            )
            if splits.setdefault(files, entry.split) != entry.split:
                raise InputError(
                    f"{entry.row.where('split')}: {source.anatomy} is in {splits[files]} too. "
                    "A phantom may be in one split only."
                )
            for scanner in (name for name in names if name in entry.scanners):
                recipe = {
                    "kind": "import",
                    "source": asdict(source),
                    "bore_radius_mm": self.scanners[scanner].bore_radius_mm,
                }
                subject = self._phantom(scanner, entry.name, entry.split, entry.lesions, recipe)
                self._add(replace(subject, files=source.files()), entry.row.where("name"))
                self._trials.setdefault((scanner, entry.row.line), subject)
        for scan in (
            read_acquisition_sheet(sheets["acquisitions"], names) if sheets["acquisitions"] else ()
        ):
            recipe = {
                "kind": "mu",
                "mu": scan.mu,
                "unit": scan.unit,
                "grid": self.grid(scan.scanner).table().tolist(),
            }
            subject = Subject(
                scan.scanner,
                "acquisitions",
                scan.name,
                "acquisition",
                recipe,
                [scan.mu] if scan.mu else [],
            )
            subject = replace(subject, hits=list(scan.hits), modalities=(scan.modality,))
            self._add(subject, scan.row.where("name"))
            self._trials[(subject.folder,)] = subject

    def _add_twins(self, scanner: str) -> None:
        lesioned = [s for s in self.having(scanner, "test") if s.recipe["lesions"]["count"]]
        for subject in lesioned[: self.config["phantoms"]["healthy_twins"]]:
            twin = replace(subject, name=f"{subject.name}-healthy", role="healthy")
            self._add(
                replace(twin, recipe=subject.recipe | {"healthy": True}), "phantoms.healthy_twins"
            )


def _check_path(path: str, where: str) -> None:
    """Snakemake would take the braces for a wildcard, and pass over the file in silence."""
    if set(path) & set("{}"):
        raise InputError(f"{where}: the workflow cannot use a path with braces. Rename {path}.")


def _check_settings(config: dict[str, Any]) -> None:
    _check_path(config["results"], "results")
    ranges = {
        "simulation.events": config["simulation"]["events"],
        "phantoms.lesion_contrast": config["phantoms"]["lesion_contrast"],
    }
    ranges |= {
        f"setups.{name}.lesion_radius_mm": setup.get("lesion_radius_mm", (0, 0))
        for name, setup in config["setups"].items()
    }
    for key, (least, most) in ranges.items():
        if least > most:
            raise InputError(f"{key}: the least, {least}, exceeds the most, {most}.")
    used = {
        "unet.iterates": config["unet"]["iterates"],
        "mlem.three_gamma_updates": [config["mlem"]["three_gamma_updates"]],
    }
    for key, updates in used.items():
        if unknown := set(updates) - set(config["mlem"]["snapshots"]):
            raise InputError(f"{key}: {min(unknown)} is not among mlem.snapshots.")
    data = config["simulation"]["geant4_data"]
    if data not in ("auto", "generated", "download") and not Path(data).is_dir():
        raise InputError(
            f"simulation.geant4_data: '{data}' is not auto, generated, download or a folder."
        )
