"""What the scripts of rules share: their log, and the reader and writer of their JSON files."""

import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from pathlib import Path
from typing import Any

from direct3g.errors import InputError
from direct3g.files import read_json, remove_partial_files, write_json

__all__ = ["logged", "read_json", "write_json"]


@contextmanager
def logged(job: Any) -> Iterator[None]:
    """Output and progress go to the rule's log. A failure's cause is shown on the terminal too."""
    log_path = Path(job.log[0])
    with log_path.open("w", buffering=1, encoding="utf-8") as log:
        for output in job.output:
            remove_partial_files(output)
            remove_partial_files(f"{output}.resume")
        try:
            with redirect_stdout(log), redirect_stderr(log):
                yield
        except InputError as error:
            for stream in (log, sys.stderr):
                print(f"error: {error}", file=stream)
            sys.exit(2)
        except Exception:
            traceback.print_exc(file=log)
            raise
