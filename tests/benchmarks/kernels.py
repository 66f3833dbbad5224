"""`make bench`: each kernel beside its baseline, with the same events, grid and threads."""

import argparse
import os
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import uproot

from direct3g.compiled import thread_map
from direct3g.evaluation.tables import write_table
from direct3g.events.columns import ConeEvents, ThreeGammaEvents, TofEvents
from direct3g.events.hit_tree import open_hits
from direct3g.events.parsing import HitFiles, parse_three_gamma, parse_tof
from direct3g.events.store import read_chunks, read_events, read_header
from direct3g.learning import torch_device
from direct3g.ordering.dphi import order_by_dphi
from direct3g.ordering.files import locate_file
from direct3g.ordering.learned import LearnedOrdering
from direct3g.projection.joseph import from_lattice, lattice_of, to_lattice
from direct3g.projection.projector import Device, Projector
from direct3g.reconstruction.histoimage import make_histoimage
from direct3g.reconstruction.lines import tof_lines
from direct3g.reconstruction.mlem import Mlem
from direct3g.simulation.fast import simulate_fast
from direct3g.simulation.gate import simulate_gate_decays
from direct3g.simulation.geant4_data import provide_data
from direct3g.study.config import load_config, preset_file
from tests.benchmarks.peer import PeerProjector, load_peer
from tests.benchmarks.torso import GRID, ISOTOPE, SCANNER, field_of, torso_scans

_GATE_DECAYS = (1_000, 60_000)


def seconds(work, repeats=3):
    """The best of a few runs, so that compilation and a cold cache do not count."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


class Bench:
    """Each kernel's method gives its rate in events a second, its baseline, and that one's rate."""

    def __init__(self, folder, events):
        self.folder, self.events = folder, events
        self.scan, tof_scan = torso_scans()
        self.field, self.tof_field = field_of(self.scan), field_of(tof_scan)
        threads, detector = os.cpu_count(), self.scan.detector
        for scan, name in ((self.scan, "3g.root"), (tof_scan, "tof.root")):
            if not (folder / name).exists():
                simulate_fast(scan, events, 1, folder / name, threads)
        self.hits = HitFiles([folder / "3g.root"], detector, ISOTOPE)
        parse_three_gamma(self.hits, folder / "3g.h5", 1, threads=threads)
        parse_tof(HitFiles([folder / "tof.root"], SCANNER.tof, ISOTOPE), folder / "tof.h5", 1)
        outputs = folder / "cones.h5", folder / "profiles.h5"
        locate_file(folder / "3g.h5", detector, ISOTOPE.prompt_kev, self.field.support, *outputs, threads)
        tof = read_events(folder / "tof.h5", TofEvents)
        self.lines = tof_lines(tof, SCANNER.tof.tof_sigma_mm, GRID, subsets=1)
        library = load_peer()
        self.peer = library and PeerProjector(library, GRID, self.lines)

    def simulate(self, threads):
        """GATE's start-up is taken out, as the difference of a short and a long run."""
        provide_data("auto", self.folder / "manifest.json")

        def gate(decays):
            def run(index):
                path = self.folder / f"gate-{index}.root"
                simulate_gate_decays(self.scan, decays, index + 1, path, self.folder / "manifest.json")

            return seconds(lambda: list(thread_map(run, range(threads), threads)), 1)

        short, long = map(gate, _GATE_DECAYS)
        # The engines' yields agree, and the fast one's is known far better.
        gate_events = threads * np.ptp(_GATE_DECAYS) * self.events / self.hits.acquisition.decays
        ours = seconds(lambda: simulate_fast(self.scan, self.events, 2, self.folder / "again.root", threads), 1)
        return self.events / ours, "GATE engine", gate_events / (long - short)

    def parse(self, threads):
        with open_hits(self.folder / "3g.root") as tree:
            branches = [tree.branches[name] for name in tree.columns(truth=False)]

        def read():
            pool = uproot.ThreadPoolExecutor(threads) if threads > 1 else None
            with uproot.open(self.folder / "3g.root", array_cache=None, decompression_executor=pool, interpretation_executor=pool) as file:
                for _ in file["Hits"].iterate(branches, library="np", step_size="50 MB"):
                    pass

        ours = seconds(lambda: parse_three_gamma(self.hits, self.folder / "again.h5", 1, threads=threads))
        return self.events / ours, "uproot, reading alone", self.events / seconds(read)

    def order(self, threads):
        """The time of a network does not depend on its weights, so this one is untrained."""
        width = load_config([preset_file("workstation")])["ordering"]["min"]["width"]
        network = LearnedOrdering("min", width, ISOTOPE.prompt_kev).to(torch_device("cpu", 1))
        chunks = [each.prompt for each in read_chunks(self.folder / "3g.h5", ThreeGammaEvents)]
        ours, theirs = (
            seconds(lambda order=order: list(thread_map(order, chunks, threads)))
            for order in (network.order, lambda hits: order_by_dphi(hits, ISOTOPE.prompt_kev))
        )
        return self.events / ours, "vectorised dφ", self.events / theirs

    def histoimage(self, threads):
        path = self.folder / "cones.h5"
        chunks, header = list(read_chunks(path, ConeEvents)), read_header(path, ConeEvents)
        arguments = (chunks, header, self.field, self.scan.detector, ISOTOPE, Device(threads))
        ones = np.ones(len(self.lines.centre), np.float32)
        ours = self.events / seconds(lambda: make_histoimage(*arguments))
        return ours, *self._peer_rate("back projection", lambda: self.peer.back(ones, threads))

    def mlem(self, threads):
        """On the whole grid, as the peer has it; the workflow crops to the body."""
        whole = {name: getattr(self.tof_field, name).on_grid(GRID) for name in ("mask", "sensitivity", "geometric_sensitivity")}
        mlem = Mlem(Projector(lattice_of(GRID), self.lines, Device(threads)), replace(self.tof_field, **whole))
        ours = len(self.lines.centre) / seconds(mlem.iterate, 5)
        image = self.scan.phantom.activity
        return ours, *self._peer_rate("forward and back", lambda: self.peer.back(self.peer.forward(image, threads), threads))

    def _peer_rate(self, name, work):
        if not self.peer:
            return "parallelproj is not installed", np.nan
        return f"parallelproj, {name}", len(self.lines.centre) / seconds(work, 2)

    def check_peer(self):
        """Both project the same, apart from where each cuts the Gaussian off."""
        projector, image = Projector(lattice_of(GRID), self.lines, Device()), self.scan.phantom.activity
        flat = to_lattice(image)
        values = projector.forward(flat)
        back = from_lattice(projector.back(values, flat), GRID).data
        for name, ours, theirs in (("forward", values, self.peer.forward(image, 1)), ("back", back, self.peer.back(values, 1))):
            difference = np.linalg.norm(ours - theirs) / np.linalg.norm(theirs)
            print(f"{name} projections differ from parallelproj's by {difference:.2%}")
            if not difference < 0.01:
                raise SystemExit("the projectors disagree, so their speeds do not compare")


def main():
    kernels = ["simulate", "parse", "order", "histoimage", "mlem"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kernels", nargs="+", choices=kernels, default=kernels)
    parser.add_argument("--events", type=int, default=2_000_000)
    parser.add_argument("--threads", nargs="+", type=int, default=[1, 2])
    parser.add_argument("--keep", type=Path, help="a folder in which the simulated hits are reused")
    parser.add_argument("--output", default="benchmarks.tsv")
    options, rows = parser.parse_args(), []
    with tempfile.TemporaryDirectory() as scratch:
        bench = Bench(options.keep or Path(scratch), options.events)
        if bench.peer and "mlem" in options.kernels:
            bench.check_peer()
        for kernel in options.kernels:
            for threads in options.threads:
                rate, baseline, baseline_rate = getattr(bench, kernel)(threads)
                rows.append((kernel, threads, rate, baseline, baseline_rate, rate / baseline_rate))
    table = pd.DataFrame(rows, columns=["kernel", "threads", "rate", "baseline", "baseline_rate", "ratio"])
    table["speedup"] = table["rate"] / table.groupby("kernel")["rate"].transform("first")
    write_table(table, options.output)
    print(table.to_string(index=False, float_format="%.2f"))


if __name__ == "__main__":
    main()
