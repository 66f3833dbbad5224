"""A run's results as a Markdown page, with its tables and a few small figures beside it."""

import re
import shutil
from pathlib import Path
from typing import Any

import jinja2
import pandas as pd

from direct3g.evaluation.claims import causes, claims_table, marks_table
from direct3g.evaluation.figures import save_figure
from direct3g.evaluation.findings import detector_needs
from direct3g.evaluation.methods import TABLES
from direct3g.evaluation.report import read_images, scanner_tables, summaries
from direct3g.evaluation.tables import concatenate, labelled, read_table
from direct3g.evaluation.views import draw_comparison, telling_point
from direct3g.files import atomic_output
from direct3g.phantoms.phantom import load_phantom

_PICTURED = ("direct3g", "direct3g_plus", "tof_mlem", "dip_tof", "tof_unet")
_STACKED = ("marks", "images", "lesions", "hallucination", "calibration", "carry_over", "external")


def publish(results: Path, settings: dict[str, Any], subjects: list[dict], page: Path) -> None:
    """The tables and figures go into a folder with the page's name."""
    folder = page.with_suffix("")
    scanners = [_section(results, settings, name, subjects) for name in settings["scanners"]]
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("direct3g.evaluation"),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
    )
    environment.filters["markdown"] = markdown_table
    text = environment.get_template("results.md").render(
        scanners=scanners, folder=folder.name, **_joined_tables(scanners)
    )
    copied = [results / "tables" / f"{name}.tsv" for name in (*TABLES, "detector_study")]
    for source in filter(Path.exists, (*copied, results / "detector_study.png")):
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
    with atomic_output(page) as scratch:
        scratch.write_text(text + "\n", encoding="utf-8")


def _section(
    results: Path, settings: dict[str, Any], name: str, subjects: list[dict]
) -> dict[str, Any]:
    tables = scanner_tables(results, name)
    sweep = read_table(results / "tables" / "detector_study.tsv").query("scanner == @name")
    claims, sentences = claims_table(tables), causes(tables, sweep["tof_scanner_error_mm"].iloc[0])
    return summaries(tables, settings, name, subjects) | {
        "claims": claims,
        "causes": {cause: sentences[cause] for cause in claims["cause"] if cause},
        "marks": marks_table(tables, name),
        "detector_needs": detector_needs(sweep),
    }


def _joined_tables(scanners: list[dict[str, Any]]) -> dict[str, pd.DataFrame]:
    """Each table once, for all the scanners."""

    def stacked(key: str) -> pd.DataFrame:
        return concatenate(labelled(each[key], scanner=each["name"]) for each in scanners)

    ordering = stacked("ordering")
    theirs = ordering["hits"] == "paper"
    from_paper = ordering[theirs].assign(scanner="paper", hits="").drop_duplicates()
    claims, scale = stacked("claims"), stacked("scale")
    claims["cell"] = claims["reproduced"] + ", " + claims["holds for"]
    claims["cell"] += claims["cause"].map(lambda cause: cause and f"; see {cause}")
    return {key: stacked(key) for key in _STACKED} | {
        "ordering": pd.concat([ordering[~theirs], from_paper]),
        "claims": _by_scanner(claims, ["claim"], "cell"),
        "scale": _by_scanner(scale, ["size", "paper"], "this run"),
    }


def _by_scanner(table: pd.DataFrame, keys: list[str], values: str) -> pd.DataFrame:
    """A column for each scanner, with rows and columns in their first order."""
    wide = table.pivot(index=keys, columns="scanner", values=values)[table["scanner"].unique()]
    return table[keys].drop_duplicates().join(wide, on=keys)


def markdown_table(table: pd.DataFrame) -> str:
    """Users' names stay text."""

    def line(cells: Any) -> str:
        texts = ("" if pd.isna(cell) else " ".join(str(cell).split()) for cell in cells)
        escaped = (re.sub(r"[\\|`*<>\[\]&~$]|\b_|_\b", r"\\\g<0>", text) for text in texts)
        return f"| {' | '.join(escaped)} |"

    rows = [table.columns, ["---"] * table.shape[1], *table.itertuples(index=False)]
    return "\n".join(map(line, rows))
