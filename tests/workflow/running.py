"""Runs the workflow as a user does."""

import os
import signal
import subprocess
import sys
import time
from pathlib import Path

COMMAND = [str(Path(sys.executable).with_name("direct3g")), "run"]


def run(folder, *options, preset="smoke", command=COMMAND, status=0, environment=None):
    finished = subprocess.run(
        [*command, "--preset", preset, *map(str, options)],
        cwd=folder,
        env=environment,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        check=False,
    )
    assert finished.returncode == status, finished.stdout[-6000:]
    return finished.stdout


def kill_when(folder, pattern, *options):
    """Start a run, and kill it and its jobs outright once a file matches the pattern."""
    job = subprocess.Popen(
        [*COMMAND, "--preset", "smoke", *options],
        cwd=folder,
        env=os.environ | {"DIRECT3G_CHECKPOINT_SECONDS": "0.3"},
        start_new_session=True,
        stderr=subprocess.DEVNULL,
    )
    while not any(folder.glob(pattern)):
        assert job.poll() is None, f"the run ended before {pattern} appeared"
        time.sleep(0.01)
    os.killpg(job.pid, signal.SIGKILL)
    job.wait()


def planned_jobs(output):
    """The counts by rule that a dry run prints."""
    table = output.partition("Job stats:")[2].partition("total")[0]
    return {
        row[0]: int(row[1])
        for row in map(str.split, table.splitlines())
        if row and row[-1].isdigit()
    }
