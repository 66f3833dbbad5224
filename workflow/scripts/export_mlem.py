from typing import TYPE_CHECKING

from direct3g.geometry.images import write_volume
from direct3g.reconstruction.field import load_field
from direct3g.reconstruction.smoothing import smoothed
from direct3g.reconstruction.stack import load_iterates
from direct3g.study.jobs import logged, read_json

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

inputs, outputs, params = snakemake.input, snakemake.output, snakemake.params

with logged(snakemake):
    iterates, field = load_iterates(inputs.iterates), load_field(inputs.field)
    choice = (
        read_json(inputs.choice) if inputs.choice else {"updates": params.updates, "fwhm_mm": 0}
    )
    image = smoothed(iterates[choice["updates"]], field.mask, choice["fwhm_mm"])
    write_volume(image.on_grid(field.image_grid), outputs.image)
