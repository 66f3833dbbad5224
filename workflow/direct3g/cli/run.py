"""`direct3g run`: the packaged workflow, in the current folder."""

import hashlib
import json
import os
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import NoReturn

from direct3g.files import atomic_output, bundled
from direct3g.study.config import preset_file, tidy_layer
from direct3g.text import read_yaml


def run_workflow(
    preset: str, config_files: Sequence[str], slurm: bool, options: Sequence[str]
) -> NoReturn:
    """Becomes Snakemake, so that signals reach it."""
    files = [str(preset_file(preset)), *map(_plain_copy, config_files)]
    defaults = ["--configfile", *files, "--snakefile", str(bundled("Snakefile"))]
    if slurm:
        defaults += ["--profile", str(bundled("config", "slurm"))]
    elif not any(option.startswith(("-c", "--cores", "-j", "--jobs")) for option in options):
        defaults += ["--cores", "all"]
    # Jobs look for `python` on the path, which need not have this environment on it.
    os.environ["PATH"] = os.pathsep.join(
        [str(Path(sys.executable).parent), os.environ.get("PATH", "")]
    )
    os.execv(sys.executable, [sys.executable, "-m", "snakemake", *defaults, *options])


def _plain_copy(path: str) -> str:
    """Snakemake reads a config before we do, and only from tidy UTF-8."""
    text = json.dumps(tidy_layer(read_yaml(path), path), ensure_ascii=False)
    copy = Path(".snakemake", "direct3g", f"{hashlib.sha256(text.encode()).hexdigest()[:16]}.json")
    with atomic_output(copy) as scratch:
        scratch.write_text(text, encoding="utf-8")
    return str(copy)
