"""The two sheets that bring users' data into a study: phantoms, and acquisitions."""

import functools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import yaml

from direct3g.errors import InputError
from direct3g.files import PathLike, bundled
from direct3g.phantoms.importing import Import
from direct3g.phantoms.xcat import PART, find_xcat_setup
from direct3g.sheets import Row, read_sheet


@dataclass(frozen=True)
class SheetPhantom:
    name: str
    split: str
    scanners: Sequence[str]
    lesions: int
    source: Import
    row: Row


@dataclass(frozen=True)
class SheetAcquisition:
    name: str
    scanner: str
    modality: str
    hits: Sequence[str]
    mu: str | None
    unit: str
    row: Row


@functools.cache
def _schema(sheet: str) -> dict:
    return yaml.safe_load(bundled("workflow", "schemas", f"{sheet}.schema.yaml").read_text("utf-8"))


def _rows(path: PathLike, sheet: str) -> list[Row]:
    required = _schema(sheet)["required"]
    return read_sheet(
        path, required, [key for key in _schema(sheet)["properties"] if key not in required]
    )


def _choice(row: Row, sheet: str, column: str, default: str | None = None) -> str:
    rules = _schema(sheet)["properties"][column]
    return row.choice(column, rules["enum"], rules.get("default", default))


def read_phantom_sheet(path: PathLike, scanners: Sequence[str]) -> Iterator[SheetPhantom]:
    for row in _rows(path, "phantoms"):
        files = row.files("anatomy")
        activities = row.files("activity") if "activity" in row.cells else []
        if activities and len(activities) != len(files):
            raise InputError(
                f"{row.where('activity')}: matches {len(activities)} files, "
                f"and anatomy {len(files)}."
            )
        chosen = [row.choice("scanner", scanners)] if "scanner" in row.cells else scanners
        for index, file in enumerate(files):
            # Of many files, each is named by what its path does not share with the others.
            own = _distinct_part(file, files)
            name = (
                row.cells.get("name", own)
                if len(files) == 1
                else "-".join(filter(None, (row.cells.get("name"), own)))
            )
            source = _import_of(row, file, str(activities[index]) if activities else None)
            yield SheetPhantom(
                name,
                _choice(row, "phantoms", "split"),
                chosen,
                row.count("lesions", 0),
                source,
                row,
            )


def _distinct_part(file: Path, files: list[Path]) -> str:
    folders = [
        part
        for k, part in enumerate(file.parts[:-1])
        if any(o.parts[k : k + 1] != (part,) for o in files)
    ]
    return "-".join([*folders, Path(file.name.removesuffix(".gz")).stem])


def _import_of(row: Row, anatomy: Path, activity: str | None) -> Import:
    def choice(column: str, default: str | None = None) -> str:
        return _choice(row, "phantoms", column, default)

    guess = "labels" if "tissues" in row.cells else "xcat" if PART.search(anatomy.name) else None
    kind, parameters = choice("kind", guess), row.file("parameters")
    if kind == "xcat":
        parameters = parameters or str(find_xcat_setup(anatomy))
        twin = anatomy.with_name(PART.sub("_act", anatomy.name))
        if activity is None and (twin == anatomy or not twin.is_file()):
            raise InputError(
                f"{row.where('anatomy')}: needs an _atn file with its _act file beside it."
            )
        activity = activity or str(twin)
    elif kind == "labels":
        row.text("tissues")
    elif activity is None:
        row.text("activity")
    flip = "".join(sorted(set(row.cells.get("flip", "").lower()) - set(" ,")))
    if set(flip) - set("xyz"):
        raise InputError(f"{row.where('flip')}: name the axes to reverse, like xz.")
    return Import(
        kind=kind,
        anatomy=str(anatomy),
        activity=activity,
        tissues=row.file("tissues"),
        activity_table=row.file("activity_table"),
        parameters=parameters,
        size=row.triple("size"),
        spacing_mm=row.triple("spacing_mm"),
        dtype=choice("dtype", "") or None,
        activity_dtype=choice("activity_dtype", "") or None,
        byte_order=choice("byte_order"),
        unit=choice("unit"),
        flip=flip,
        position=choice("position"),
        z_mm=row.number("z_mm", 0.0),
    )


def read_acquisition_sheet(path: PathLike, scanners: Sequence[str]) -> Iterator[SheetAcquisition]:
    for row in _rows(path, "acquisitions"):
        yield SheetAcquisition(
            row.text("name"),
            row.choice("scanner", scanners, scanners[0] if len(scanners) == 1 else None),
            _choice(row, "acquisitions", "modality"),
            [str(file) for file in row.files("hits")],
            row.file("mu"),
            _choice(row, "acquisitions", "unit"),
            row,
        )
