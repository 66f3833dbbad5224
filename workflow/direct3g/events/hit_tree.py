"""Finds the hit tree in a ROOT file of GATE 9 or GATE 10, and reads it in whole events."""

import bisect
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import uproot

from direct3g.compiled import spans
from direct3g.errors import InputError
from direct3g.files import PathLike, existing_file
from direct3g.simulation.acquisition import ROOT_KEY, Acquisition

PHOTON = 22
CHUNK_ROWS = 300_000


def _xyz(*patterns: str) -> dict[str, tuple[str, ...]]:
    return {axis: tuple(pattern.format(axis.upper()) for pattern in patterns) for axis in "xyz"}


# Each column's names in GATE 10 and GATE 9, best first.
_BRANCHES = {
    "event": ("EventID", "eventID"),
    "energy": ("TotalEnergyDeposit", "edep", "energy"),
    **_xyz("PostPosition_{}", "Position_{}", "pos{}", "globalPos{}"),
    "run": ("RunID", "runID"),
    "track": ("TrackID", "trackID"),
    "parent": ("ParentID", "parentID"),
    "time": ("GlobalTime", "time"),
    "particle": (
        *("PDGCode", "PDGEncoding", "ParticleName"),
        *("ProcessDefinedStep", "processName", "postStepProcess"),
    ),
    **{f"vertex_{axis}": names for axis, names in _xyz("TrackVertexPosition_{}").items()},
}
_REQUIRED = ("event", "energy", "x", "y", "z")
_PHOTON_NAMES = re.compile(r"gamma|compt|phot|rayl|conv|transportation", re.IGNORECASE)
_BEFORE_DIGITISING = ("TotalEnergyDeposit", "edep")


class HitRows(NamedTuple):
    """Rows in the file's order and units. A column that the file lacks is empty."""

    key: np.ndarray
    """Run and event number, as run · 2³² + event."""
    row: np.ndarray
    energy: np.ndarray
    x: np.ndarray
    y: np.ndarray
    z: np.ndarray
    time: np.ndarray
    track: np.ndarray
    parent: np.ndarray
    particle: np.ndarray
    vertex_x: np.ndarray
    vertex_y: np.ndarray
    vertex_z: np.ndarray


_DTYPES = dict.fromkeys(HitRows._fields, "f4") | {"key": "i8", "row": "i4", "time": "f8"}
_DTYPES |= dict.fromkeys(("track", "parent", "particle"), "i4")


@dataclass(frozen=True)
class HitTree:
    path: Path
    tree: Any
    branches: dict[str, str]
    """The branch that holds each column."""
    acquisition: Acquisition

    kev_per_unit = 1000.0

    @property
    def name(self) -> str:
        return self.tree.name

    @property
    def rows(self) -> int:
        return int(self.tree.num_entries)

    @property
    def ns_per_unit(self) -> float:
        """GATE 9 counts seconds."""
        return 1e9 if self.branches.get("time") == "time" else 1.0

    def columns(self, truth: bool) -> list[str]:
        return [name for name in self.branches if truth or not name.startswith("vertex")]

    def read(self, columns: list[str], span: slice) -> dict[str, np.ndarray]:
        with _readable(self.path):
            return {
                name: _read_branch(self.tree[self.branches[name]], span)
                for name in columns
                if name in self.branches
            }

    def chunks(self, truth: bool = False, chunk_rows: int = CHUNK_ROWS) -> Iterator[HitRows]:
        """An event's rows come in one chunk, however far apart threads have written them."""
        pieces = self._pieces(chunk_rows)
        split_keys, last_piece = self._split_events(pieces)
        waiting: HitRows | None = None
        for index, span in enumerate(pieces):
            rows = self._rows(span, truth)
            if waiting is not None:
                rows = HitRows(*map(np.concatenate, zip(waiting, rows, strict=True)))
            waiting = None
            unfinished = split_keys[last_piece > index]
            unfinished = unfinished[unfinished <= rows.key.max()]
            if len(unfinished) and (later := np.isin(rows.key, unfinished)).any():
                waiting, rows = _take(rows, later), _take(rows, ~later)
            if len(rows.key):
                yield rows

    def _pieces(self, chunk_rows: int) -> list[slice]:
        """Cut where baskets end, if they are small enough, so that none is read twice."""
        with _readable(self.path):
            ends = np.array(self.tree[self.branches["event"]].entry_offsets, np.int64)
        if np.diff(ends).max() > chunk_rows:
            return spans(self.rows, chunk_rows)
        cuts = ends[np.unique(ends // chunk_rows, return_index=True)[1]]
        cuts = np.unique([*cuts, self.rows]).tolist()
        return list(map(slice, cuts[:-1], cuts[1:]))

    def _split_events(self, pieces: list[slice]) -> tuple[np.ndarray, np.ndarray]:
        """Keys that occur in several pieces, once for each piece but the first, with that piece."""
        numbers = (self.read(["event"], span)["event"] for span in pieces)
        bounds = np.array([(each.min(), each.max()) for each in numbers], np.int64)
        if (bounds[1:, 0] > bounds[:-1, 1]).all():
            return np.zeros(0, np.int64), np.zeros(0, np.int64)
        distinct = [_distinct_events(self.read(["run", "event"], span)) for span in pieces]
        keys = np.concatenate(distinct)
        order = np.argsort(keys, kind="stable")
        again = order[1:][np.diff(keys[order]) == 0]
        return keys[again], np.searchsorted(np.cumsum(list(map(len, distinct))), again, "right")

    def _rows(self, span: slice, truth: bool) -> HitRows:
        columns = self.read(self.columns(truth), span)
        columns["key"], columns["row"] = (
            _keys(columns),
            np.arange(span.start, span.stop, dtype="i4"),
        )
        if "particle" in columns and columns["particle"].dtype == object:
            names = columns["particle"].tolist()
            codes = {name: PHOTON if _PHOTON_NAMES.match(name) else 11 for name in set(names)}
            columns["particle"] = np.array([codes[name] for name in names])
        rows = HitRows(**{k: np.asarray(columns.get(k, ()), kind) for k, kind in _DTYPES.items()})
        for name in ("energy", "x", "y", "z", "time"):
            if not np.isfinite(getattr(rows, name)).all():
                raise InputError(
                    f"{self.path}: {self.branches[name]} holds NaN or infinity. Simulate again."
                )
        return rows


def _read_branch(branch: Any, span: slice) -> np.ndarray:
    """Numbers go from their baskets into the result in one copy."""
    kind = branch.interpretation
    if not isinstance(kind, uproot.AsDtype):
        return branch.array(entry_start=span.start, entry_stop=span.stop, library="np")
    values, ends = np.empty(span.stop - span.start, kind.to_dtype), branch.entry_offsets
    for basket in range(
        bisect.bisect_right(ends, span.start) - 1, bisect.bisect_left(ends, span.stop)
    ):
        low, high = max(ends[basket], span.start), min(ends[basket + 1], span.stop)
        stored = branch.basket(basket).data.view(kind.from_dtype)
        values[low - span.start : high - span.start] = stored[
            low - ends[basket] : high - ends[basket]
        ]
    return values


def _take(rows: HitRows, chosen: np.ndarray) -> HitRows:
    index: Any = np.flatnonzero(chosen)
    if len(index) and index[-1] - index[0] + 1 == len(index):
        index = slice(index[0], index[-1] + 1)
    return HitRows(*(column[index] if len(column) else column for column in rows))


def _keys(columns: dict[str, np.ndarray]) -> np.ndarray:
    keys = columns["event"].astype(np.int64)
    if "run" in columns and columns["run"].any():
        keys += columns["run"].astype(np.int64) << 32
    return keys


def _distinct_events(columns: dict[str, np.ndarray]) -> np.ndarray:
    changes = np.logical_or.reduce([column[1:] != column[:-1] for column in columns.values()])
    starts = np.flatnonzero(np.r_[True, changes])
    keys = np.sort(_keys({name: column[starts] for name, column in columns.items()}))
    return keys[np.r_[True, keys[1:] != keys[:-1]]]


@contextmanager
def _readable(path: PathLike) -> Iterator[None]:
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:  # uproot reports damage with a dozen unrelated types.
        raise InputError(
            f"{path}: truncated, damaged or not a ROOT file ({type(error).__name__}). "
            "Copy it again, or rerun the simulation."
        ) from error


@contextmanager
def open_hits(path: PathLike) -> Iterator[HitTree]:
    path = existing_file(path)
    if path.stat().st_size == 0:
        raise InputError(f"{path}: the file is empty. Rerun the simulation.")
    with path.open("rb") as handle:
        with _readable(path):
            file = uproot.open(handle, array_cache=None, use_threads=False)
            if file.file.fEND > path.stat().st_size:
                raise EOFError
            names = file.keys(filter_classname=["TTree", "TNtuple*"], cycle=False)
            tree, branches = _best_tree(path, [file[name] for name in dict.fromkeys(names)])
            known = ROOT_KEY in file
            acquisition = Acquisition.from_json(str(file[ROOT_KEY])) if known else Acquisition()
        yield HitTree(path, tree, branches, acquisition)


def _best_tree(path: Path, trees: list[Any]) -> tuple[Any, dict[str, str]]:
    if not trees:
        raise InputError(
            f"{path}: holds no tree. The simulation probably did not finish; run it again."
        )

    def merit(candidate: tuple[Any, dict[str, str]]) -> tuple[int, bool, bool, int, int]:
        tree, found = candidate
        required = sum(name in found for name in _REQUIRED)
        raw = found.get("energy") in _BEFORE_DIGITISING
        return required, tree.num_entries > 0, raw, len(found), tree.num_entries

    tree, branches = max(((tree, _find_branches(tree)) for tree in trees), key=merit)
    missing = [_BRANCHES[name][0] for name in _REQUIRED if name not in branches]
    if len(missing) >= len(_REQUIRED) - 1:
        raise InputError(
            f"{path}: none of its trees ({', '.join(each.name for each in trees)}) holds hits. "
            "Record them with a DigitizerHitsCollectionActor, or setRootHitFlag 1 in GATE 9."
        )
    if missing:
        attributes = sorted({name.split("_")[0] for name in missing})
        raise InputError(
            f"{path}: tree '{tree.name}' has no {', '.join(missing)} branch. Add {attributes} to "
            "the `attributes` of the DigitizerHitsCollectionActor, and simulate again."
        )
    if tree.num_entries == 0:
        raise InputError(f"{path}: tree '{tree.name}' has no hits. Simulate more decays.")
    if not 0 < tree.num_entries < 2**31:
        raise InputError(f"{path}: more than 2³¹ rows cannot be read. Simulate in shorter runs.")
    return tree, branches


def _find_branches(tree: Any) -> dict[str, str]:
    present = set(tree.keys())
    found = {column: [n for n in names if n in present] for column, names in _BRANCHES.items()}
    return {column: names[0] for column, names in found.items() if names}
