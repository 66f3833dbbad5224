"""A run's results as a Markdown page, with its tables and a few small figures beside it."""

import shutil
from pathlib import Path
from typing import Any

import jinja2
import pandas as pd

from direct3g.evaluation.claims import claims_table
from direct3g.evaluation.figures import save_figure
from direct3g.evaluation.report import TABLES, read_images, scanner_tables, summaries
from direct3g.evaluation.views import draw_comparison, telling_point
from direct3g.files import atomic_output
from direct3g.phantoms.phantom import load_phantom

_PICTURED = ("direct3g", "direct3g_plus", "tof_mlem", "dip_tof", "tof_unet")


def publish(results: Path, settings: dict[str, Any], subjects: list[dict], page: Path) -> None:
    """The tables and figures go into a folder with the page's name."""
    folder, scanners = page.with_suffix(""), []
    copied = [results / "tables" / f"{name}.tsv" for name in (*TABLES, "detector_study")]
    for source in (*copied, results / "detector_study.png"):
        with atomic_output(folder / source.name) as scratch:
            shutil.copyfile(source, scratch)
    for name in settings["scanners"]:
        first = next(
            results / s["folder"] for s in subjects if (s["scanner"], s["role"]) == (name, "test")
        )
        phantom, images = load_phantom(first / "phantom.h5"), read_images(first, _PICTURED)
        figure = draw_comparison(
            images, telling_point(phantom), phantom.activity, ("coronal",), errors=False
        )
        save_figure(figure, folder / f"{name}.png")
        tables = scanner_tables(results, name)
        scanners.append(summaries(tables, settings, name) | {"claims": claims_table(tables)})
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("direct3g.evaluation"),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
    )
    environment.filters["markdown"] = _markdown
    text = environment.get_template("results.md").render(scanners=scanners, folder=folder.name)
    with atomic_output(page) as scratch:
        scratch.write_text(text + "\n", encoding="utf-8")


def _markdown(table: pd.DataFrame) -> str:
    rows = [table.columns, ["---"] * table.shape[1], *table.itertuples(index=False)]
    return "\n".join(f"| {' | '.join(map(str, row))} |" for row in rows)
