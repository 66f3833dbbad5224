"""Which of a table's columns holds which quantity of a hit, and in what unit."""

import functools
import re
from dataclasses import dataclass

import numpy as np

from direct3g.errors import InputError
from direct3g.events.hit_rows import PHOTON
from direct3g.events.table_files import readable
from direct3g.events.tables import Table


def _xyz(*patterns: str) -> dict[str, tuple[str, ...]]:
    return {axis: tuple(pattern.format(axis.upper()) for pattern in patterns) for axis in "xyz"}


GATE_10 = {
    "event": ("EventID",),
    "energy": ("TotalEnergyDeposit",),
    **_xyz("PostPosition_{}", "Position_{}"),
    "run": ("RunID",),
    "track": ("TrackID",),
    "parent": ("ParentID",),
    "time": ("GlobalTime",),
    "particle": ("PDGCode", "ParticleName", "ProcessDefinedStep"),
    **{f"vertex_{axis}": names for axis, names in _xyz("TrackVertexPosition_{}").items()},
}
GATE_9 = {
    "event": ("eventID",),
    "energy": ("edep", "energy"),
    **_xyz("pos{}", "globalPos{}"),
    "run": ("runID",),
    "track": ("trackID",),
    "parent": ("parentID",),
    "time": ("time",),
    "particle": ("PDGEncoding", "processName", "postStepProcess"),
}
PLAIN = {
    "event": ("event", "event_number"),
    "energy": ("energy", "e"),
    **_xyz("{}", "positions_{}"),
    "run": ("run",),
    "track": ("track",),
    "parent": ("parent",),
    "time": ("time", "t", "timestamp"),
    "particle": ("pdg",),
}
_MM = {"mm": 1.0, "cm": 10.0, "m": 1e3, "um": 1e-3}
# Each unit that a column may state, in mm, keV or ns.
_UNITS = {
    "energy": {"kev": 1.0, "mev": 1e3, "ev": 1e-3},
    "time": {"ns": 1.0, "ps": 1e-3, "us": 1e3, "ms": 1e6, "s": 1e9},
    **dict.fromkeys(("x", "y", "z", "vertex_x", "vertex_y", "vertex_z"), _MM),
}
_PHOTON_NAMES = re.compile(r"gamma|compt|phot|rayl|conv|transportation", re.IGNORECASE)
_ELECTRON = 11


def _words(name: str) -> list[str]:
    return re.findall(r"[^\W_]+", re.sub("[µμ]", "u", name).lower())


@functools.lru_cache(4096)
def _stem_and_unit(name: str, quantity: str) -> tuple[str, str | None]:
    """'Time (ps)' and 'time_ps' both give ('time', 'ps')."""
    words = _words(name)
    unit = next((word for word in words[1:] if word in _UNITS.get(quantity, ())), None)
    return "".join(word for word in words if word != unit), unit


def find_columns(table: Table) -> dict[str, str]:
    """The name of the column that holds each quantity, for those that the table has."""
    found = {}
    for quantity in GATE_10:
        known = [name for names in (GATE_10, GATE_9, PLAIN) for name in names.get(quantity, ())]
        stems, candidates = ["".join(_words(name)) for name in known], []
        for name in table.columns:
            stem, unit = _stem_and_unit(name, quantity)
            if stem in stems:
                candidates.append((unit is None, stems.index(stem), name not in known, name))
        if candidates:
            found[quantity] = min(candidates)[-1]
    return found


@dataclass(frozen=True, eq=False)
class HitTable:
    """A table, understood as one hit per row."""

    table: Table
    names: dict[str, str]
    """The column that holds each quantity."""

    @property
    def gate_version(self) -> int | None:
        """9 or 10 if the positions, or failing those the energy, are named as that GATE does."""
        quantity = "x" if "x" in self.names else "energy"
        for version, known in ((10, GATE_10), (9, GATE_9)):
            if self.names.get(quantity) in set(known[quantity]) - {"energy"}:
                return version
        return None

    @property
    def named_run(self) -> int | None:
        """GATE 9.3 and later name the tree of every run but the first `Hits_run<number>`."""
        match = re.search(r"(?:^|[_/])run_?(\d+)(?:$|/)", self.table.name)
        return int(match[1]) if match else None

    @functools.cached_property
    def units(self) -> dict[str, float]:
        """Each quantity's unit in this table, in mm, keV or ns."""
        return {quantity: self._unit(quantity) for quantity in self.names if quantity in _UNITS}

    def _unit(self, quantity: str) -> float:
        name = self.names[quantity]
        stem, unit = _stem_and_unit(name, quantity)
        if stated := unit or "".join(_words(self.table.units.get(name, ""))):
            if stated not in _UNITS[quantity]:
                raise InputError(
                    f"{self.table.path}: {name} is in '{self.table.units[name]}', an unknown "
                    f"unit. Convert it to one of {', '.join(_UNITS[quantity])}."
                )
            return _UNITS[quantity][stated]
        if stem in ("totalenergydeposit", "edep") or (stem == "energy" and self.gate_version):
            return _UNITS["energy"]["mev"]
        return _UNITS["time"]["s"] if stem == "time" and self.gate_version else 1.0

    def read(self, quantities: list[str], span: slice) -> dict[str, np.ndarray]:
        """Those of the quantities that the table has, as finite numbers in the table's units."""
        names = {
            quantity: self.names[quantity] for quantity in quantities if quantity in self.names
        }
        with readable(self.table.path):
            stored = self.table.read(list(names.values()), span)
        found = {each: self._numbers(each, stored[name], span) for each, name in names.items()}
        if "run" in quantities and self.named_run is not None:
            found["run"] = np.full(span.stop - span.start, self.named_run)
        return found

    def _numbers(self, quantity: str, values: np.ndarray, span: slice) -> np.ndarray:
        where = f"{self.table.path}: {self.names[quantity]}"
        if quantity == "particle" and values.dtype.kind in "OSU":
            return _particle_codes(values)
        if values.ndim > 1 or values.dtype.kind not in "iuf":
            odd = next((value for value in values if not _is_number(value)), values[0])
            raise InputError(
                f"{where} holds '{str(odd)[:40]}', which is not one number that fits 64 bits. "
                "The table needs one row per hit, with numbers alone."
            )
        if values.dtype.kind != "f" or quantity.startswith("vertex"):
            return values
        if not np.isfinite(values).all():
            raise InputError(
                f"{where} holds NaN, infinity or nothing in row "
                f"{span.start + np.isfinite(values).argmin() + 1:,}. Mend or remove such rows."
            )
        if quantity == "event":
            exact_below = 2.0 ** (np.finfo(values.dtype).nmant + 1)
            if (values % 1).any() or np.abs(values).max() > exact_below:
                raise InputError(f"{where} holds fractions or rounded numbers. Store integers.")
        return values


def _is_number(value: object) -> bool:
    return re.fullmatch(r"\s*[-+]?[\d.]+(e[-+]?\d+)?\s*", str(value), re.IGNORECASE) is not None


def _particle_codes(values: np.ndarray) -> np.ndarray:
    """PDG codes from the names of particles or of processes: a photon's, or else an electron's."""
    names = values.tolist()
    texts = {
        name: name.decode("latin-1") if isinstance(name, bytes) else name for name in set(names)
    }
    codes = {
        name: PHOTON if _PHOTON_NAMES.match(str(text)) else _ELECTRON
        for name, text in texts.items()
    }
    return np.array([codes[name] for name in names])
