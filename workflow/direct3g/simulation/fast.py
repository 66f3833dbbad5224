"""The fast engine: a photon Monte Carlo that writes true events only, unweighted."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from tqdm import tqdm

from direct3g.compiled import compiled, inlined, spans, thread_map
from direct3g.errors import InputError
from direct3g.files import PathLike
from direct3g.geometry.grid import Volume
from direct3g.geometry.scanner import Detector
from direct3g.geometry.vectors import Vector
from direct3g.physics.constants import ELECTRON_MASS_KEV, LIGHT_MM_PER_NS
from direct3g.physics.materials import load_material
from direct3g.physics.random import reseed
from direct3g.physics.tables import PhotonTables, photon_tables
from direct3g.simulation.acquisition import ROOT_KEY
from direct3g.simulation.emission import (
    DECAY,
    DRAW,
    DRAWS,
    FIRST,
    PROMPT,
    SECOND,
    VERTEX,
    emit,
    new_batch,
    vector_at,
)
from direct3g.simulation.hit_file import REAL_BRANCHES, TREE, WHOLE_BRANCHES, create_hit_file
from direct3g.simulation.scan import Scan
from direct3g.simulation.source import Source, build_source
from direct3g.simulation.transport import (
    MAX_INTERACTIONS,
    Body,
    Ring,
    absorb,
)

_BATCH_EVENTS = 20_000
_ROWS_PER_EVENT = 16
_LOWEST_YIELD = 1e-6


class Model(NamedTuple):
    source: Source
    body: Body
    ring: Ring
    tables: PhotonTables
    prompt_kev: float
    """Zero where the detector has no use for the prompt gamma."""


def ring_of(detector: Detector) -> Ring:
    return Ring(detector.inner_radius_mm, detector.outer_radius_mm, 0.5 * detector.length_mm)


def body_of(labels: Volume, properties: np.ndarray) -> Body:
    present = np.flatnonzero(np.bincount(labels.data.ravel()))
    return Body(
        np.ascontiguousarray(labels.data, np.uint8),
        np.vstack([properties, properties[present].max(axis=0)]),
        tuple(labels.grid.low_mm.tolist()),
        tuple(labels.grid.high_mm.tolist()),
        tuple(np.reciprocal(labels.grid.spacing_mm).tolist()),
    )


def build_model(scan: Scan) -> Model:
    matter, prompt_kev = scan.matter(), scan.isotope.prompt_kev
    properties = np.array(
        [
            (each.attenuation(ELECTRON_MASS_KEV), each.attenuation(prompt_kev), each.density_g_cm3)
            for each in scan.phantom.materials
        ]
    )
    return Model(
        build_source(scan),
        body_of(matter, properties),
        ring_of(scan.detector),
        photon_tables(load_material(scan.detector.material)),
        prompt_kev if scan.detector.modality == "3g" else 0.0,
    )


def simulate_fast(scan: Scan, events: int, seed: int, path: PathLike, threads: int = 1) -> None:
    """Write exactly `events` true events. They depend on the seed, not on the threads."""
    decays = 0.0
    with (
        create_hit_file(path) as file,
        tqdm(total=events, desc="simulate", unit="event", unit_scale=True, delay=2) as progress,
    ):
        for branches, batch_decays in simulate_batches(build_model(scan), events, seed, threads):
            file[TREE].extend(branches)
            decays += batch_decays
            progress.update(int(branches["EventID"][-1]) + 1 - progress.n)
        file[ROOT_KEY] = scan.acquisition(decays, "fast", "xraylib").to_json()


def simulate_batches(
    model: Model, events: int, seed: int, threads: int = 1
) -> Iterator[tuple[dict[str, np.ndarray], float]]:
    """The branches of each batch of events, and the decays that it took."""

    def run(batch: slice) -> tuple[dict[str, np.ndarray], float]:
        capacity = _ROWS_PER_EVENT * (batch.stop - batch.start) + 30 * MAX_INTERACTIONS
        whole = np.empty((len(WHOLE_BRANCHES), capacity), np.int32)
        real = np.empty((len(REAL_BRANCHES), capacity), np.float32)
        rows, draws = _simulate(model, seed, batch.start, batch.stop, whole, real)
        if rows == 0:
            raise InputError(
                "the scanner absorbs under one event in a million from this phantom. "
                "Check the phantom's position and densities, and the scanner's size."
            )
        columns = [*whole[:, :rows], *real[:, :rows]]
        branches = dict(zip(WHOLE_BRANCHES + REAL_BRANCHES, columns, strict=True))
        return branches, draws * model.source.decays_per_draw

    return thread_map(run, spans(events, _BATCH_EVENTS), threads)


@compiled
def _simulate(
    model: Model, seed: int, event: int, stop: int, whole: np.ndarray, real: np.ndarray
) -> tuple[int, int]:
    """The rows that were filled, or 0 if the yield is hopeless, and the draws that it took."""
    source, body, ring, tables, prompt_kev = model
    rng, batch = np.zeros(1, np.uint64), new_batch()
    table = batch.table
    reseed(rng, seed, event)
    hits, counts = np.empty((3, MAX_INTERACTIONS, 5)), np.zeros(3, np.int64)
    rows = draws = 0
    while draws * _LOWEST_YIELD < rows + 20:
        for slot in range(emit(rng, source, body, ring, prompt_kev > 0.0, batch)):
            draw, absorbed = int(table[DRAW + slot]), True
            bed, vertex = source.cells[batch.cells[draw]]["bed"], vector_at(table, VERTEX + slot)
            starts = (vector_at(table, DECAY + slot), vertex, vertex)
            for photon in range(0 if prompt_kev > 0.0 else 1, 3):
                direction = vector_at(table, (PROMPT, FIRST, SECOND)[photon] + slot)
                energy = ELECTRON_MASS_KEV if photon else prompt_kev
                counts[photon] = absorb(
                    rng,
                    tables,
                    ring,
                    body,
                    source.beds_mm[bed],
                    starts[photon],
                    direction,
                    energy,
                    hits[photon],
                )
                if counts[photon] == 0:
                    absorbed = False
                    break
            if absorbed:
                if rows + counts[0] + counts[1] + counts[2] > whole.shape[1]:
                    raise ValueError("photons scatter too often in this detector material")
                rows = _write_event(whole, real, rows, (bed, event), starts, hits, counts)
                event += 1
                if event == stop:
                    return rows, draws + draw + 1
        draws += DRAWS
    return 0, draws


@inlined
def _write_event(
    whole: np.ndarray,
    real: np.ndarray,
    rows: int,
    run_and_event: tuple[int, int],
    starts: tuple[Vector, Vector, Vector],
    hits: np.ndarray,
    counts: np.ndarray,
) -> int:
    """In GATE 10's units and track numbers, where track 1 is the positron."""
    for photon in range(3):
        for hit in range(counts[photon]):
            whole[0, rows], whole[1, rows] = run_and_event
            whole[2, rows], whole[3, rows], whole[4, rows] = photon + 2, min(photon, 1), 22
            for axis in range(3):
                real[axis, rows] = hits[photon, hit, axis]
                real[5 + axis, rows] = starts[photon][axis]
            real[3, rows] = 1e-3 * hits[photon, hit, 3]
            real[4, rows] = hits[photon, hit, 4] / LIGHT_MM_PER_NS
            rows += 1
    return rows
