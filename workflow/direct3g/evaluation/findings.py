"""What one scanner's tables say, in sentences and in small tables beside the paper's figures."""

import functools
from typing import Any

import numpy as np
import pandas as pd
import yaml

from direct3g.evaluation.methods import LABELS
from direct3g.files import bundled


@functools.cache
def paper() -> dict[str, Any]:
    return yaml.safe_load(bundled("resources", "paper.yaml").read_text(encoding="utf-8"))


def fair_comparison(images: pd.DataFrame, cuts: pd.DataFrame) -> list[str]:
    psnr = images.groupby("method")["psnr_body"].mean()

    def versus(one: str, other: str) -> str:
        gain = psnr[one] - psnr[other]
        side = "above" if gain >= 0 else "below"
        return f"{LABELS[one]} is {abs(gain):.1f} dB {side} {LABELS[other]}"

    photon = psnr["direct3g_plus"] - psnr["tof_unet"]
    verdict = (
        "3γ beats TOF"
        if photon > 0.2
        else "3γ loses to TOF"
        if photon < -0.2
        else "3γ and TOF are level"
    )
    scored = cuts[(cuts["cut"] == "decays") & cuts["phantom"].isin(images["phantom"])]
    decays = scored.groupby("modality")["events"].mean()
    return [
        f"With equal events and equal processing, {verdict}: in PSNR over the body, "
        f"{versus('direct3g_plus', 'tof_unet')}. "
        f"Without networks, {versus('mlem_3g_smoothed', 'tof_mlem_smoothed')}. "
        "This is what the third photon, with its scanner, gives in place of timing.",
        f"The network's own gain: {versus('direct3g_plus', 'mlem_3g_smoothed')}, and "
        f"{versus('tof_unet', 'tof_mlem_smoothed')}.",
        f"The paper's comparison mixes the two: {versus('direct3g', 'tof_mlem')}. But merely "
        f"stopping early and filtering gives this: {versus('tof_mlem_smoothed', 'tof_mlem')}.",
        f"For {images['events'].mean():,.0f} events, the 3γ scanner needed "
        f"{decays['3g'] / 1e6:,.1f} million decays and the TOF scanner "
        f"{decays['tof'] / 1e6:,.1f} million.",
    ]


def span(values: Any, digits: int) -> str:
    return f"{min(values):z.{digits}f} to {max(values):z.{digits}f}" if len(values) else ""


def image_summary(images: pd.DataFrame, scanner: str) -> pd.DataFrame:
    """Ranges over the test phantoms, and means over the body."""
    theirs = paper()["images"].get(scanner, {})
    return pd.DataFrame(
        {
            "method": LABELS[name],
            "SSIM": span(rows["ssim"], 3),
            "PSNR (dB)": span(rows["psnr"], 1),
            "SSIM, body": f"{rows['ssim_body'].mean():.3f}",
            "PSNR, body": f"{rows['psnr_body'].mean():.1f}",
            "paper's SSIM": span(theirs.get(name, {}).get("ssim", ()), 3),
            "paper's PSNR": span(theirs.get(name, {}).get("psnr", ()), 1),
        }
        for name, rows in images.groupby("method", sort=False)
    )


def lesion_summary(lesions: pd.DataFrame, scanner: str) -> pd.DataFrame:
    """Means over all lesions."""
    theirs, rows = paper()["lesions"] if scanner == "human" else {}, []
    for name, group in lesions.groupby("method", sort=False):
        row = {"method": LABELS[name]}
        digits = {"cnr": 1, "crc": 2, "rc": 2}
        row |= {key.upper(): f"{group[key].mean():.{places}f}" for key, places in digits.items()}
        row["RC, each lesion"] = span(group["rc"], 2)
        row["CRC / true"] = f"{group['crc_over_true'].mean():.2f}"
        for key, places in digits.items() if theirs else ():
            row[f"paper's {key.upper()}"] = (
                f"{np.mean(theirs[name][key]):.{places}f}" if name in theirs else ""
            )
        rows.append(row)
    return pd.DataFrame(rows)


def hallucination_summary(table: pd.DataFrame) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "method": LABELS[name],
            "recovered, mean": f"{rows['recovered'].mean():.2f}",
            "at the empty site, mean": f"{rows['invented'].mean():z.2f}",
            "at the empty site, most": f"{rows['invented'].max():z.2f}",
            "anywhere, most": f"{rows['worst_invented'].max():.2f}",
        }
        for name, rows in table.groupby("method", sort=False)
    )


def detector_needs(sweep: pd.DataFrame) -> str:
    timing, parts = sweep["tof_scanner_error_mm"].iloc[0], []
    for width, rows in sweep.groupby("tof_fwhm_ps", dropna=False, sort=False):
        errors, name = rows["median_error_mm"], "no timing" if pd.isna(width) else f"{width:g} ps"
        parts.append(
            f"{(errors <= timing).sum()} of {len(errors)} with {name} ({span(errors, 1)} mm)"
        )
    return f"xenon detectors that reach the TOF scanner's {timing:.1f} mm: {', '.join(parts)}."


def ordering_summary(ordering: pd.DataFrame) -> pd.DataFrame:
    """In per cent, with the paper's Table I last."""
    rows = {}
    for (detector, method), group in ordering.groupby(["detector", "method"], sort=False):
        by_hits = group.set_index("n_hits")
        rows[detector, method] = {
            **by_hits["accuracy"].drop("all"),
            "first two": by_hits["first_two"]["all"],
        }
    rows |= {("paper", method): values for method, values in paper()["ordering"].items()}
    table = pd.DataFrame.from_dict(rows, orient="index").map(lambda value: f"{100 * value:.1f}")
    table.columns = [f"N = {name}" if name.isdigit() else name for name in table.columns]
    return table.rename_axis(["hits", "method"]).reset_index()


def min_audit(ordering: pd.DataFrame) -> list[str]:
    sentences = []
    searched = ordering[(ordering["method"] == "min") & ordering["n_hits"].isin(["3", "4", "5"])]
    for detector, rows in searched.groupby("detector", sort=False):
        bad, stable = (
            np.average(rows[key], weights=rows["events"])
            for key in ("inadmissible", "shuffle_stable")
        )
        sentences.append(
            f"On {detector} events of three to five hits, {bad:.1%} of MIN's graphs are no "
            f"path, and count as wrong; {stable:.1%} stay the same when the hits are shuffled."
        )
    return sentences


def calibration_summary(calibration: pd.DataFrame) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "kernel": kernel,
            **{
                f"in its {100 * row.nominal:.0f} % region": f"{100 * row.coverage:.1f}"
                for row in rows.itertuples()
            },
            "events with a kernel (%)": f"{100 * rows['with_kernel'].iloc[0]:.1f}",
            "median error (mm)": f"{rows['median_error_mm'].iloc[0]:.1f}",
            "mean log density": f"{rows['mean_log_density'].iloc[0]:.2f}",
        }
        for kernel, rows in calibration.groupby("kernel", sort=False)
    )


def scale_summary(
    settings: dict[str, Any], scanner: str, subjects: list[dict] | None = None
) -> pd.DataFrame:
    """`subjects` tell which splits the phantom sheet adds to."""
    setup, ordering = settings["setups"][scanner], settings["ordering"]
    imported = {"train"} if subjects is None and settings["sheets"]["phantoms"] else set()
    imported |= {s["role"] for s in subjects or () if s["scanner"] == scanner and s.get("imported")}

    def from_sheet(*splits: str) -> str:
        return " and those of the sheet" if imported & set(splits) else ""

    ours = [
        f"{settings['phantoms']['train']}{from_sheet('train')}",
        " to ".join(f"{count:,}" for count in dict.fromkeys(settings["simulation"]["events"])),
        f"{' × '.join(map(str, setup['grid']))} of {setup['voxel_mm']:g} mm",
        f"{ordering['train_events']:,} in {ordering['medium']}",
        f"{ordering['test_events']:,}",
        str(settings["mlem"]["tof_iterations"]),
        str(settings["dip"]["epochs"]),
        settings["simulation"]["engine"],
        f"built-in phantoms{from_sheet('train', 'validation', 'test')}",
        "yes" if ordering.get("angles") else "no",
    ]
    theirs = paper()["scale"]
    return pd.DataFrame({"size": list(theirs), "this run": ours, "paper": list(theirs.values())})
