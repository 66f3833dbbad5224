"""Restates Snakemake's records of version 0.1.0's jobs in the terms of today's rules.

Some rules now take the same settings and inputs in another form. Snakemake would see a change, and
since their event files are deleted after use, it would simulate everything again. The settings
themselves are carried over, so a real change since that run is still noticed.
"""

import ast
import base64
from collections.abc import Callable
from pathlib import Path, PurePosixPath
from typing import Any

from direct3g.files import read_json, write_json

STATE_FOLDER, _NAME_PART = Path(".snakemake"), 254
Restated = tuple[list[Any], list[str]]
"""A job's params, and its inputs."""


def _only(params: list[Any], kind: Any, key: str = "") -> Any:
    (value,) = (each for each in params if isinstance(each, kind) and (not key or key in each))
    return value


def _build_field(params: list[Any], inputs: list[str], output: PurePosixPath) -> Restated:
    scanner, isotope = _only(params, dict, "three_gamma"), _only(params, dict, "prompt_kev")
    if output.parent.name == "3g":
        return [scanner["three_gamma"], isotope, (0.0,)], inputs
    return [scanner["tof"], isotope, _only(params, tuple)], inputs


def _order_hits(params: list[Any], inputs: list[str], output: PurePosixPath) -> Restated:
    return [{}], list({*inputs, str(output.with_name("field.h5"))})


def _compare_engines(params: list[Any], inputs: list[str], output: PurePosixPath) -> Restated:
    _only(params, list)
    parts = ("3g.tsv", "3g.json", "tof.tsv", "tof.json")
    return [], [str(output.parents[1] / "engines" / name) for name in parts]


_RESTATE: dict[str, Callable[[list[Any], list[str], PurePosixPath], Restated]] = {
    "build_field": _build_field,
    "order_hits": _order_hits,
    "compare_engines": _compare_engines,
    "make_histoimage": lambda old, inputs, _: ([{"spatial_deg": _only(old, float)}], inputs),
    "reconstruct_tof_mlem": lambda old, inputs, _: ([{"iterations": _only(old, int)}], inputs),
    "fit_dip": lambda old, inputs, _: ([_only(old, dict, "epochs")], inputs),
}


def recorded_inputs(state_folder: Path, output: str) -> list[str] | None:
    """The inputs of the job that last made a file, or None if Snakemake has no record of one."""
    name = base64.urlsafe_b64encode(output.encode()).decode()
    *folders, last = (name[start : start + _NAME_PART] for start in range(0, len(name), _NAME_PART))
    path = state_folder.joinpath("metadata", *(f"@{each}" for each in folders), last)
    try:
        return read_json(path)["input"]
    except (OSError, KeyError, ValueError):
        return None


def restate_old_records(state_folder: Path) -> None:
    """Do so once for a `.snakemake` folder. A record of any other form is left as it is."""
    records, done = state_folder / "metadata", state_folder / "direct3g" / "records.json"
    if done.exists():
        return
    for path in [each for each in records.rglob("*") if each.is_file()]:
        try:
            record = read_json(path)
            # A record's name is its output's path in base 64, cut into folders if it is long.
            name = "".join(part.lstrip("@") for part in path.relative_to(records).parts)
            output = PurePosixPath(base64.urlsafe_b64decode(name).decode())
            old = [ast.literal_eval(each) for each in record["params"]]
            params, inputs = _RESTATE[record["rule"]](old, record["input"], output)
        except (KeyError, TypeError, ValueError, SyntaxError):
            continue
        write_json(record | {"params": sorted(map(repr, params)), "input": sorted(inputs)}, path)
    write_json({"restated": True}, done)
