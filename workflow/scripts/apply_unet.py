import sys
from typing import TYPE_CHECKING

from direct3g.geometry.images import write_volume
from direct3g.learning import torch_device
from direct3g.reconstruction.examples import load_case
from direct3g.reconstruction.restoration import load_network, restore
from direct3g.study.jobs import logged, write_json

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

inputs, outputs, params = snakemake.input, snakemake.output, snakemake.params

with logged(snakemake):
    device = torch_device(snakemake.config["device"], snakemake.threads)
    network = load_network(inputs.model, device)
    case = load_case(inputs.images, inputs.field, inputs.counts, params.iterates)
    warnings = network.check(case, params.detector, inputs.model)
    write_volume(restore(network.model, case).on_grid(case.field.image_grid), outputs.image)
    write_json(warnings, outputs.warnings)

for warning in warnings:
    print(f"warning: {outputs.image}: {warning}", file=sys.stderr)
