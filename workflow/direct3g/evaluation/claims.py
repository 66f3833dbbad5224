"""The paper's claims, each put to one scanner's tables."""

import pandas as pd

_LESION_SCORES = ["cnr", "crc", "rc"]


def claims_table(tables: dict[str, pd.DataFrame]) -> pd.DataFrame:
    ordering = tables["ordering"].set_index(["detector", "method", "n_hits"])["accuracy"]
    scores = tables["images"].pivot(index="phantom", columns="method", values=["ssim", "psnr"])
    lesions = tables["lesions"].groupby("method")[_LESION_SCORES].mean()
    rows = []

    def claim(text: str, holds: pd.Series, cases: str) -> None:
        verdict = "yes" if holds.all() else "in part" if holds.any() else "no"
        rows.append((text, verdict, f"{holds.sum()} of {len(holds)} {cases}"))

    for detector in ("ideal", "blurred"):
        by_method = ordering[detector].unstack(0).reindex(["3", "4", "5"]).dropna()
        best_other = by_method[["dphi", "fcnn"]].max(axis=1)
        claim(
            f"MIN beats dφ and the FCNN, {detector} hits",
            by_method["min"] > best_other,
            "hit counts",
        )
    for metric in ("ssim", "psnr"):
        for method, label in (("tof_mlem", "TOF MLEM"), ("dip_tof", "DIP-TOF")):
            wins = scores[metric]["direct3g"] > scores[metric][method]
            claim(f"Direct3γ beats {label} in {metric.upper()}", wins, "phantoms")
    for score in _LESION_SCORES if len(lesions) else ():
        wins = lesions[score][["tof_mlem", "dip_tof"]] < lesions[score]["direct3g"]
        claim(f"Direct3γ has the highest mean lesion {score.upper()}", wins, "baselines")
    gains = {
        metric: scores[metric]["dip_tof"] > scores[metric]["tof_mlem"]
        for metric in ("ssim", "psnr")
    }
    claim("DIP raises TOF MLEM's PSNR", gains["psnr"], "phantoms")
    claim("DIP lowers TOF MLEM's SSIM", ~gains["ssim"], "phantoms")
    fair = scores["psnr"]["direct3g_plus"] > scores["psnr"]["tof_unet"]
    claim("3γ beats 200 ps TOF in PSNR, with the same network", fair, "phantoms")
    return pd.DataFrame(rows, columns=["claim", "reproduced", "holds for"])
