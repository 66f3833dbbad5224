from dataclasses import asdict
from typing import TYPE_CHECKING

from direct3g.evaluation.engines import compare_engines, summarise
from direct3g.evaluation.tables import concatenate, labelled, write_table
from direct3g.events.parsing import HitFiles
from direct3g.physics.isotope import Isotope
from direct3g.study.jobs import logged, write_json
from direct3g.study.setups import detector_from

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

inputs, outputs, params = snakemake.input, snakemake.output, snakemake.params

with logged(snakemake):
    tables, isotope = [], Isotope(**params.isotope)
    for detector in map(detector_from, params.detectors):
        gate, fast = (
            HitFiles(inputs[f"{engine}_{detector.modality}"], detector, isotope)
            for engine in ("gate", "fast")
        )
        table = compare_engines(summarise(gate), summarise(fast))
        table["quantity"] = f"{detector.modality}: " + table["quantity"]
        tables.append(labelled(table, scanner=snakemake.wildcards.scanner))
    write_table(concatenate(tables), outputs.table)
    write_json(asdict(gate.acquisition), outputs.provenance)
