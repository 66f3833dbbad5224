"""The report: one HTML file that opens offline."""

import importlib.metadata
import platform
from pathlib import Path
from typing import Any

import jinja2
import pandas as pd
import yaml

from direct3g import __version__
from direct3g.evaluation import findings, transfer
from direct3g.evaluation.charts import score_chart, training_chart
from direct3g.evaluation.figures import data_uri, embedded
from direct3g.evaluation.methods import LABELS, METHODS, NETWORKS, SMOOTHED, TABLES
from direct3g.evaluation.tables import concatenate, read_table, rows_of_scanner
from direct3g.evaluation.views import draw_comparison, slice_strips, telling_point
from direct3g.files import PathLike, atomic_output, read_json
from direct3g.geometry.images import read_volume
from direct3g.phantoms.phantom import load_phantom

_LIBRARIES = (
    "snakemake",
    "opengate",
    "numba",
    "numpy",
    "torch",
    "uproot",
    "xraylib",
    "scikit-image",
)
_PAPER_METHODS = ("direct3g", "tof_mlem", "dip_tof", "histoimage")
_FAIR_METHODS = ("direct3g_plus", "tof_unet", "mlem_3g_smoothed", "tof_mlem_smoothed")
# More than these would make the page too heavy to open; all the images are in the results folder.
_MOST_SHOWN, _MOST_PREVIEWS = 5, 12


def run_tables(results: Path) -> dict[str, pd.DataFrame]:
    paths = {name: results / "tables" / f"{name}.tsv" for name in TABLES}
    # The first release wrote no such table.
    if not paths["transfer"].exists():
        del paths["transfer"]
    return {"transfer": concatenate([])} | {name: read_table(path) for name, path in paths.items()}


def scanner_tables(results: Path, scanner: str) -> dict[str, pd.DataFrame]:
    return rows_of_scanner(run_tables(results), scanner)


def summaries(
    tables: dict[str, pd.DataFrame],
    settings: dict[str, Any],
    name: str,
    subjects: list[dict] | None = None,
) -> dict[str, Any]:
    return table_summaries(tables, name) | {
        "scale": findings.scale_summary(settings, name, subjects),
        "angles": settings["ordering"].get("angles", False),
    }


def table_summaries(tables: dict[str, pd.DataFrame], name: str) -> dict[str, Any]:
    return {
        "name": name,
        "tables": tables,
        "findings": findings.fair_comparison(tables["images"], tables["cuts"]),
        "images": findings.image_summary(tables["images"], name),
        "lesions": findings.lesion_summary(tables["lesions"], name),
        "hallucination": findings.hallucination_summary(tables["hallucination"]),
        "ordering": findings.ordering_summary(tables["ordering"]),
        "min_audit": findings.min_audit(tables["ordering"]),
        "transfer": transfer.transfer_findings(tables["transfer"], tables["images"]),
        "carry_over": transfer.carry_over_summary(tables["transfer"]),
        "external": transfer.external_summary(tables["transfer"]),
        "calibration": findings.calibration_summary(tables["calibration"]),
    }


def write_report(
    results: Path, settings: dict[str, Any], subjects: list[dict], path: PathLike
) -> None:
    """`subjects` are the test phantoms, the imported phantoms and the acquisitions."""
    scanners = [
        _scanner_section(
            results, settings, name, [each for each in subjects if each["scanner"] == name]
        )
        for name in settings["scanners"]
    ]
    versions = {"direct3g": __version__, "python": platform.python_version()}
    versions |= {name: importlib.metadata.version(name) for name in _LIBRARIES}
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("direct3g.evaluation"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
    )
    environment.filters["cell"] = _cell
    page = environment.get_template("report.html").render(
        scanners=scanners,
        versions=versions,
        seed=settings["seed"],
        config=yaml.safe_dump(
            settings, sort_keys=False, default_flow_style=None, allow_unicode=True
        ),
    )
    with atomic_output(path) as scratch:
        scratch.write_text(page, encoding="utf-8")


def _cell(value: Any) -> str:
    if isinstance(value, bool):
        return "yes" if value else "NO"
    if isinstance(value, float):
        return "" if pd.isna(value) else f"{value:.4g}"
    return f"{value:,}" if isinstance(value, int) else str(value)


def _scanner_section(
    results: Path, settings: dict[str, Any], name: str, subjects: list[dict]
) -> dict[str, Any]:
    def stored(file: str) -> Any:
        return read_json(results / name / file)

    tables = scanner_tables(results, name)
    curves = {
        model: stored(f"models/{model}.json") for model in ("fcnn", "min", "min_plus", *NETWORKS)
    }
    tests = [each for each in subjects if each["role"] == "test"]
    previews = [each for each in subjects if each["role"] != "acquisition"][:_MOST_PREVIEWS]
    return summaries(tables, settings, name, subjects) | {
        "smoothing": {LABELS[method]: stored(f"models/{method}.json") for method in SMOOTHED},
        "physics_data": stored("engines/gate.json")["physics_data"],
        "score_chart": embedded(score_chart(tables["images"])),
        "training_chart": embedded(training_chart(curves)),
        "tests": [_test_section(results, each) for each in tests[:_MOST_SHOWN]],
        "acquisitions": [
            _acquisition_section(results, each)
            for each in subjects
            if each["role"] == "acquisition"
        ],
        "previews": [
            each | {"picture": data_uri((results / each["folder"] / "phantom.png").read_bytes())}
            for each in previews
        ],
    }


def read_images(folder: Path, methods: Any) -> dict[str, Any]:
    return {LABELS[name]: read_volume(folder / f"{name}.nii.gz") for name in methods}


def _test_section(results: Path, subject: dict) -> dict[str, Any]:
    folder = results / subject["folder"]
    phantom, images = load_phantom(folder / "phantom.h5"), read_images(folder, METHODS)
    point = telling_point(phantom)

    def views(methods: tuple[str, ...]) -> str:
        chosen = {LABELS[name]: images[LABELS[name]] for name in methods}
        return embedded(draw_comparison(chosen, point, phantom.activity))

    return {
        "name": subject["name"],
        "strips": slice_strips({"Truth": phantom.activity} | images, point),
        "paper_views": views(_PAPER_METHODS),
        "fair_views": views(_FAIR_METHODS),
    }


def _acquisition_section(results: Path, subject: dict) -> dict[str, Any]:
    folder = results / subject["folder"]
    images = read_images(folder, sorted(subject["methods"], key=lambda name: name not in SMOOTHED))
    warnings = [
        f"{LABELS[name]}: {warning}"
        for name in subject["methods"]
        if name in NETWORKS
        for warning in read_json(folder / f"{name}.warnings.json")
    ]
    views = embedded(draw_comparison(images, next(iter(images.values())).peak_mm()))
    return {"name": subject["name"], "views": views, "warnings": warnings}
