from typing import TYPE_CHECKING

from direct3g.evaluation.tables import concatenate, read_table, write_table
from direct3g.study.jobs import logged

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

with logged(snakemake):
    write_table(concatenate(map(read_table, snakemake.input)), snakemake.output.table)
