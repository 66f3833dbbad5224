from typing import TYPE_CHECKING

from direct3g.learning import torch_device
from direct3g.ordering.files import reorder_file
from direct3g.ordering.learned import load_ordering
from direct3g.study.jobs import logged

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

inputs, outputs = snakemake.input, snakemake.output

with logged(snakemake):
    # Chunks run side by side, each on one thread.
    network = load_ordering(inputs.model, torch_device(snakemake.config["device"], threads=1))
    reorder_file(inputs.events, inputs.cones, network.orderer(), outputs.cones, snakemake.threads)
