"""Lets a run go on after one that was killed, whose locks on the results would stop it."""

import fcntl
import os
from pathlib import Path


def clear_stale_locks(state_folder: Path, results: str) -> None:
    """Every run holds a file lock, which ends with its process. If none does, none is alive."""
    state_folder.mkdir(exist_ok=True)
    # Never closed: it lasts as long as this process.
    descriptor = os.open(state_folder / "direct3g.lock", os.O_RDWR | os.O_CREAT, 0o666)
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        pass
    except OSError:
        return  # This file system has no such locks.
    else:
        for lock in state_folder.glob("locks/*.lock"):
            if any(line.startswith(f"{results}/") for line in lock.read_text().splitlines()):
                lock.unlink()
    fcntl.flock(descriptor, fcntl.LOCK_SH)
