from typing import TYPE_CHECKING

from direct3g.geometry.images import read_volume, write_volume
from direct3g.learning import Resume, torch_device
from direct3g.reconstruction.dip import DipFit, fit_dip
from direct3g.reconstruction.field import load_field
from direct3g.study.jobs import logged

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

inputs, outputs, params = snakemake.input, snakemake.output, snakemake.params

with logged(snakemake):
    device = torch_device(snakemake.config["device"], snakemake.threads)
    field, resume = load_field(inputs.field), Resume.beside(outputs.image, inputs, list(params))
    image = fit_dip(
        read_volume(inputs.image), field.mask, DipFit(**params.fit), params.seed, device, resume
    )
    write_volume(image.on_grid(field.image_grid), outputs.image)
    resume.discard()
