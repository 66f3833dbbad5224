"""Charts of the study's tables."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from direct3g.evaluation.figures import new_figure
from direct3g.evaluation.methods import METHODS

_BLUES = iter(("#9ecae1", "#3182bd", "#74c476", "#238b45", "#08306b"))
_REDS = iter(("#fdae6b", "#e6550d", "#c994c7", "#a50f15"))
_COLOURS = {
    name: next(_BLUES if each.modality == "3g" else _REDS) for name, each in METHODS.items()
}


def score_chart(images: pd.DataFrame) -> Figure:
    figure = new_figure(9, 3.6)
    for axes, (suffix, title) in zip(
        figure.subplots(1, 2), (("", "whole volume"), ("_body", "body alone")), strict=True
    ):
        for name, rows in images.groupby("method", sort=False):
            marker = "o" if METHODS[name].modality == "3g" else "^"
            label = None if suffix else METHODS[name].label
            axes.scatter(
                rows[f"ssim{suffix}"],
                rows[f"psnr{suffix}"],
                c=_COLOURS[name],
                marker=marker,
                label=label,
            )
        axes.set(xlabel="SSIM", ylabel="PSNR (dB)", title=title)
        axes.grid(alpha=0.3)
    figure.legend(loc="outside right center", frameon=False)
    return figure


def training_chart(curves: Mapping[str, dict]) -> Figure:
    figure = new_figure(10, 3)
    ordering, loss, validation = figure.subplots(1, 3)
    for name, curve in curves.items():
        parts = np.array_split(curve["loss"], min(len(curve["loss"]), 40))
        steps, means = np.cumsum([len(part) for part in parts]), [part.mean() for part in parts]
        if name in METHODS:
            loss.plot(steps, means, c=_COLOURS[name], label=METHODS[name].label)
            validation.plot(*zip(*curve["validation"], strict=True), "o-", c=_COLOURS[name])
        else:
            ordering.plot(steps, means, label=name)
    ordering.set(title="ordering, blurred hits", xlabel="step", ylabel="cross entropy")
    loss.set(title="U-Nets, training", xlabel="step", ylabel="L1 loss")
    validation.set(title="U-Nets, validation", xlabel="step", ylabel="PSNR in the body (dB)")
    ordering.legend(frameon=False)
    loss.legend(frameon=False)
    return figure


def detector_study_chart(table: pd.DataFrame) -> Figure:
    scanners = table.groupby("scanner", sort=False)
    timings = sorted(table["tof_fwhm_ps"].fillna(np.inf).unique(), reverse=True)
    figure = new_figure(2.8 * (1 + len(timings)), 3.2 * len(scanners))
    panels = figure.subplots(len(scanners), 1 + len(timings), squeeze=False)
    for row, (scanner, rows) in zip(panels, scanners, strict=True):
        for axes, timing in zip(row[1:], timings, strict=True):
            chosen = rows[rows["tof_fwhm_ps"].fillna(np.inf) == timing]
            for fwhm, line in chosen.groupby("energy_fwhm"):
                axes.plot(line["cell_mm"], line["median_error_mm"], "o-")
                if timing == timings[0]:
                    row[0].plot(line["cell_mm"], line["accuracy"], "o-", label=f"{fwhm:.0%} FWHM")
            axes.axhline(rows["tof_scanner_error_mm"].iloc[0], c="k", ls="--", label="TOF scanner")
            highest = 1.1 * max(rows["median_error_mm"].max(), rows["tof_scanner_error_mm"].iloc[0])
            title = "xenon without TOF" if np.isinf(timing) else f"xenon with {timing:g} ps"
            axes.set(title=title, ylabel="median error along the LOR (mm)", ylim=(0, highest))
        row[0].set(title=str(scanner), ylabel="whole order right")
        for axes in row:
            axes.set(xlabel="cell side (mm)")
        row[0].legend(frameon=False)
        row[1].legend(frameon=False)
    return figure
