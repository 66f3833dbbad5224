"""What the Snakefile does before it declares a rule."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from direct3g.files import PathLike, check_writable
from direct3g.study.config import load_config
from direct3g.study.locks import clear_stale_locks
from direct3g.study.plan import Plan
from direct3g.study.records import STATE_FOLDER, restate_old_records

# Snakemake's convention, which `snakemake --directory .test` follows.
_LOCAL_CONFIG = Path("config", "config.yaml")


def main_config(files: Sequence[PathLike], overrides: Mapping[str, Any]) -> dict[str, Any]:
    """The config of a run of this workflow itself, which with no file given is the folder's own.

    The files are read again, since Snakemake's own reading turns 007 into 7.
    """
    return load_config(files or ([_LOCAL_CONFIG] if _LOCAL_CONFIG.is_file() else []), overrides)


def prepare_run(plan: Plan, will_write: bool) -> None:
    """Find what would stop the run later, and tidy up after earlier runs."""
    results, state = Path(plan.config["results"]), STATE_FOLDER
    if will_write:
        check_writable(results / "report.html")
    plan.try_inputs(results)
    clear_stale_locks(state, results.as_posix())
    restate_old_records(state)
