"""What labels mean: GATE's range tables, or sheets with a `label` column."""

from collections.abc import Callable
from pathlib import Path

import numpy as np

from direct3g.errors import InputError
from direct3g.files import PathLike
from direct3g.geometry.grid import Volume
from direct3g.phantoms.density import tissue_named
from direct3g.sheets import Row, read_sheet
from direct3g.text import parse_number, read_header_text

Ranges = list[tuple[float, float, float]]
_COLUMNS = ("name", "material", "density", "activity")


def density_of_labels(labels: Volume, table: PathLike) -> Volume:
    if _is_sheet(table):
        ranges = _sheet_ranges(table, _row_density)
    else:
        ranges = _gate_ranges(table, _named_density)
    return _looked_up(labels, ranges, table, complete=True)


def activity_of_labels(labels: Volume, table: PathLike) -> Volume:
    """Label 0 may be left out, and so may any label of a range table, as in GATE."""
    if not _is_sheet(table):
        return _looked_up(labels, _gate_ranges(table, parse_number), table, complete=False)
    ranges = _sheet_ranges(table, lambda row: row.number("activity"))
    return _looked_up(labels, [*ranges, (0, 0, 0)], table, complete=True)


def _is_sheet(path: PathLike) -> bool:
    return (
        Path(path).suffix.lower() in (".tsv", ".csv") or "label" in read_header_text(path).lower()
    )


def _named_density(name: str, where: str) -> float:
    if (tissue := tissue_named(name)) is None:
        raise InputError(f"{where}: unknown material '{name}'. Use a sheet with its density.")
    return tissue.density_g_cm3


def _row_density(row: Row) -> float:
    if "density" not in row.cells:
        return _named_density(row.text("material"), row.where("material"))
    if not 0 <= row.number("density") <= 25:
        raise InputError(f"{row.where('density')}: {row.text('density')} is not in g/cm³.")
    return row.number("density")


def _sheet_ranges(path: PathLike, value: Callable[[Row], float]) -> Ranges:
    values: dict[float, float] = {}
    for row in read_sheet(path, ("label",), _COLUMNS):
        if row.number("label") in values:
            raise InputError(f"{row.where('label')}: {row.text('label')} is given twice.")
        values[row.number("label")] = value(row)
    return [(label, label, meaning) for label, meaning in values.items()]


def _gate_ranges(path: PathLike, value: Callable[[str, str], float]) -> Ranges:
    """A count, and then lines of first label, last label and value."""
    lines = enumerate(read_header_text(path).splitlines(), start=1)
    rows = [
        (f"{path}, line {n}", words) for n, line in lines if (words := line.split("#")[0].split())
    ]
    if rows and len(rows[0][1]) == 1:
        where, (count,) = rows.pop(0)
        if parse_number(count, where) != len(rows):
            raise InputError(
                f"{where}: promises {count} ranges, but {len(rows)} follow. Correct it."
            )
    ranges = []
    for where, words in rows:
        if len(words) < 3:
            raise InputError(f"{where}: expected a first label, a last label and a value.")
        ranges.append(
            (parse_number(words[0], where), parse_number(words[1], where), value(words[2], where))
        )
    return ranges


def _looked_up(labels: Volume, ranges: Ranges, table: PathLike, complete: bool) -> Volume:
    present = np.unique(labels.data)
    values = np.full(len(present), np.nan, np.float32)
    for first, last, value in reversed(ranges):
        values[(present >= first) & (present <= last)] = value
    missing = present[np.isnan(values)]
    if complete and len(missing):
        shown = ", ".join(f"{label:g}" for label in missing[:12])
        raise InputError(
            f"{table}: the volume has labels that are missing here: {shown}. Add them."
        )
    return labels.with_data(np.nan_to_num(values)[np.searchsorted(present, labels.data)])
