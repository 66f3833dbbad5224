"""`make bench-scaling`: time and peak memory of each stage, at 2 and at 20 million events.

One shard of each modality is read several times over, with new detector noise each time.
"""

import multiprocessing
import os
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import pandas as pd

from direct3g.evaluation.tables import write_table
from direct3g.events.columns import ConeEvents
from direct3g.events.parsing import HitFiles, parse_three_gamma, parse_tof
from direct3g.events.store import read_chunks, read_header
from direct3g.ordering.files import locate_file
from direct3g.projection.projector import Device
from direct3g.reconstruction.field import load_field, save_field
from direct3g.reconstruction.histoimage import make_histoimage
from direct3g.reconstruction.mlem import reconstruct_mlem
from direct3g.simulation.fast import simulate_fast
from tests.benchmarks.torso import ISOTOPE, SCANNER, field_of, torso_scans

SHARD_EVENTS, THREADS = 2_000_000, 2
STAGES = ("parse 3g", "parse tof", "locate", "histoimage", "mlem 3g", "mlem tof")


def run_stage(stage, shards):
    """Runs in a process of its own, in the scratch folder. MLEM makes three passes."""
    start, modality = time.perf_counter(), "tof" if stage.endswith("tof") else "3g"
    detector, device = SCANNER.detector(modality), Device(THREADS)
    if stage.startswith("parse"):
        parse = parse_tof if modality == "tof" else parse_three_gamma
        parse(
            HitFiles([f"{modality}.root"] * shards, detector, ISOTOPE),
            f"{modality}.h5",
            1,
            threads=THREADS,
        )
    else:
        field = load_field(f"{modality}-field.h5")
        if stage == "locate":
            locate_file(
                "3g.h5",
                detector,
                ISOTOPE.prompt_kev,
                field.support,
                "cones.h5",
                "profiles.h5",
                THREADS,
            )
        elif stage == "histoimage":
            chunks, header = (
                read_chunks("cones.h5", ConeEvents),
                read_header("cones.h5", ConeEvents),
            )
            make_histoimage(chunks, header, field, detector, ISOTOPE, device)
        else:
            events = "tof.h5" if modality == "tof" else "profiles.h5"
            list(reconstruct_mlem(events, field, detector, ISOTOPE, [17], 8, device))
    status = dict(line.split(":") for line in Path("/proc/self/status").read_text().splitlines())
    written = {"parse": [f"{modality}.h5"], "locate": ["cones.h5", "profiles.h5"]}.get(
        stage.split()[0], []
    )
    size = sum(Path(name).stat().st_size for name in written)
    return time.perf_counter() - start, int(status["VmHWM"].split()[0]) / 1e6, size, None


def main():
    output, rows = Path("benchmarks-scaling.tsv").resolve(), []
    with tempfile.TemporaryDirectory() as scratch:
        os.chdir(scratch)
        for scan in torso_scans():
            path = Path(f"{scan.detector.modality}.root")
            simulate_fast(scan, 10, 1, path)
            start = time.perf_counter()
            simulate_fast(scan, SHARD_EVENTS, 1, path, THREADS)
            seconds, size = time.perf_counter() - start, path.stat().st_size
            decays = HitFiles([path], scan.detector, ISOTOPE).acquisition.decays
            rows.append((f"simulate {path.stem}", SHARD_EVENTS, seconds, None, size, decays))
            save_field(field_of(scan), f"{scan.detector.modality}-field.h5")
        context = multiprocessing.get_context("spawn")
        with ProcessPoolExecutor(1, context, max_tasks_per_child=1) as pool:
            # The first round only fills the cache of compiled code.
            for shards in (1, 1, 10):
                for stage in STAGES:
                    rows.append(
                        (
                            stage,
                            shards * SHARD_EVENTS,
                            *pool.submit(run_stage, stage, shards).result(),
                        )
                    )
    del rows[2 : 2 + len(STAGES)]
    table = pd.DataFrame(rows, columns=["stage", "events", "seconds", "peak_gb", "bytes", "decays"])
    write_table(table, output)
    print(table.to_string(index=False, float_format="%.2f"))


if __name__ == "__main__":
    main()
