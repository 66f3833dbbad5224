from typing import TYPE_CHECKING

from direct3g.evaluation.calibration import calibration_table
from direct3g.evaluation.ordering import ordering_table
from direct3g.evaluation.tables import concatenate, labelled, write_table
from direct3g.events.columns import ThreeGammaEvents
from direct3g.events.store import read_events, read_truth
from direct3g.geometry.support import Support
from direct3g.learning import torch_device
from direct3g.study.jobs import logged
from direct3g.study.setups import detector_from

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

inputs, outputs, params = snakemake.input, snakemake.output, snakemake.params

with logged(snakemake):
    detector, prompt_kev = detector_from(params.detector), params.isotope["prompt_kev"]
    scanner, support, tables = snakemake.wildcards.scanner, Support(**params.support), []
    for name, response in (("ideal", detector.ideal()), ("blurred", detector)):
        events, truth = read_events(inputs[name], ThreeGammaEvents), read_truth(inputs[name])
        models = {method: inputs[f"{method}_{name}"] for method in ("fcnn", "min", "min_plus")}
        table = ordering_table(
            events, truth, response, prompt_kev, support, models, torch_device("cpu", 1)
        )
        tables.append(labelled(table, scanner=scanner, detector=name))
    write_table(concatenate(tables), outputs.ordering)
    table = calibration_table(events, truth, detector, prompt_kev, support, params.spatial_deg)
    write_table(labelled(table, scanner=scanner), outputs.calibration)
