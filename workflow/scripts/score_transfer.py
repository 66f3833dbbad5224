from typing import TYPE_CHECKING

from direct3g.evaluation.methods import METHODS, NETWORKS, SMOOTHED
from direct3g.evaluation.metrics import transfer_table
from direct3g.evaluation.tables import labelled, write_table
from direct3g.geometry.images import read_volume
from direct3g.phantoms.phantom import load_phantom
from direct3g.study.jobs import logged, read_json

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

inputs, outputs, params = snakemake.input, snakemake.output, snakemake.params

with logged(snakemake):
    images = {name: read_volume(inputs[name]) for name in METHODS if name in NETWORKS + SMOOTHED}
    counts = dict(zip(("3g", "tof"), map(read_json, inputs.counts), strict=True))
    events = {name: counts[METHODS[name].modality]["events"] for name in images}
    table = transfer_table(load_phantom(inputs.phantom), images, events)
    labels = {"scanner": snakemake.wildcards.scanner, "trial": params.trial, "phantom": params.name}
    write_table(labelled(table, **labels), outputs.table)
