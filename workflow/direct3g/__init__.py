"""Three-gamma PET. Units are mm, keV and ns; the scanner's centre is the origin and z its axis."""

import atexit
import gc
import os

__version__ = "0.1.0"

# The workflow sets this for its jobs. Collecting garbage while the big libraries load, and again
# at exit, would take a third of a short job's time.
if os.environ.get("DIRECT3G_JOB"):
    gc.set_threshold(500_000)
    atexit.register(gc.freeze)
