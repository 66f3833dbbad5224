from typing import TYPE_CHECKING

from direct3g.evaluation.methods import METHODS
from direct3g.evaluation.metrics import hallucination_table, image_table, lesion_table
from direct3g.evaluation.tables import labelled, write_table
from direct3g.geometry.images import read_volume
from direct3g.phantoms.phantom import load_phantom
from direct3g.study.jobs import logged, read_json

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

inputs, outputs, params = snakemake.input, snakemake.output, snakemake.params

with logged(snakemake):
    phantom = load_phantom(inputs.phantom)
    images = {method: read_volume(inputs[method]) for method in METHODS}
    healthy = {
        method: read_volume(path) for method in METHODS if (path := inputs.get(f"healthy_{method}"))
    }
    counts = dict(zip(("3g", "tof"), map(read_json, inputs.counts), strict=True))
    events = {name: counts[method.modality]["events"] for name, method in METHODS.items()}
    for table, path in (
        (image_table(phantom, images, events), outputs.images),
        (lesion_table(phantom, images), outputs.lesions),
        (hallucination_table(phantom, images, healthy), outputs.hallucination),
    ):
        write_table(labelled(table, scanner=snakemake.wildcards.scanner, phantom=params.name), path)
