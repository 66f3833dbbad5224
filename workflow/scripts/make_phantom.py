from typing import TYPE_CHECKING

from direct3g.phantoms.phantom import save_phantom
from direct3g.study.jobs import logged
from direct3g.study.subjects import make_phantom

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

outputs, params = snakemake.output, snakemake.params

with logged(snakemake):
    save_phantom(make_phantom(params.recipe), outputs.phantom)
