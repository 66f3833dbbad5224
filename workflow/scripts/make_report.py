from pathlib import Path
from typing import TYPE_CHECKING

from direct3g.evaluation.report import write_report
from direct3g.study.jobs import logged

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

outputs, params = snakemake.output, snakemake.params

with logged(snakemake):
    write_report(Path(outputs.report).parent, params.settings, params.shown, outputs.report)
