"""The published page's first two questions: real anatomy, and whether the third photon pays."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from direct3g.evaluation.figures import new_figure
from direct3g.evaluation.findings import span
from direct3g.evaluation.tables import concatenate
from direct3g.evaluation.transfer import equal_decays_method
from direct3g.methods import BUILT_IN

_REAL_TRIALS = ("external", "validation")
_EQUAL_EVENTS = {
    "equal events, MAP": [("map_3g", "tof_map")],
    "equal events, networks": [
        ("direct3g_plus", "tof_unet"),
        ("direct3g_plus_repeat", "tof_unet_repeat"),
    ],
}


def real_anatomy(transfer: pd.DataFrame) -> pd.DataFrame:
    """The rows of imported phantoms. Those of the trial `validation` guided choices."""
    return transfer[transfer["trial"].isin(_REAL_TRIALS)] if len(transfer) else transfer


def anatomy_findings(rows: pd.DataFrame) -> list[str]:
    """Sentences on one scanner's `real_anatomy`. Each needs its methods to be in the table."""
    if rows.empty or "direct3g_plus" not in set(rows["method"]):
        return []
    scores = rows.pivot(index="phantom", columns="method")
    psnr, ours = scores["psnr_body"], BUILT_IN.label("direct3g_plus")

    def gain(one: str, other: str, phantoms: object = slice(None)) -> str:
        gains = (psnr[one] - psnr[other]).loc[phantoms]
        extent = f" ({span(gains, 1)})" if len(gains) > 1 else ""
        return f"{gains.mean():z.1f} dB{extent} over {BUILT_IN.label(other)}"

    rivals = [name for name in ("no_events", "mlem_3g_smoothed", "map_3g") if name in psnr]
    sentences = [f"{ours} gains {_listed([gain('direct3g_plus', each) for each in rivals])}."]
    guiding = rows.loc[rows["trial"] == "validation", "phantom"].unique()
    if len(guiding) and len(others := psnr.index.difference(guiding)):
        sentences.append(
            f"The phantoms {_listed(list(guiding))} guided our choices. On "
            f"{_listed(list(others))}, which did not, it gains "
            f"{gain('direct3g_plus', 'mlem_3g_smoothed', others)}."
        )
    if "noise" in scores and scores["rc"].notna().any(axis=None):
        recoveries = [
            f"{scores['rc'][name].mean():.2f} at {scores['noise'][name].mean():.2f} for "
            f"{BUILT_IN.label(name)}"
            for name in ("direct3g_plus", *reversed(rivals))
            if name != "no_events"
        ]
        sentences.append(f"The mean lesion RC, at its background noise, is {_listed(recoveries)}.")
    found = span(100 * scores["activity"]["direct3g_plus"], 0)
    sentences.append(f"{ours} finds {found} % of the total activity.")
    if "direct3g" in psnr:
        sentences.append(f"The paper's network gains {gain('direct3g', 'mlem_3g_smoothed')}.")
    return sentences


def _listed(items: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(items[:-1]), items[-1]]))


def anatomy_chart(transfer: pd.DataFrame) -> Figure:
    """A row for each scanner: each anatomy's PSNR, and the mean lesion RC against the noise."""
    rows = real_anatomy(transfer)
    rows = rows[
        rows["method"].isin([k for k, e in BUILT_IN.images.items() if e.training_number == 1])
    ]
    scanners, handles = rows.groupby("scanner", sort=False), {}
    figure = new_figure(10, 3.4 * len(scanners))
    panels = figure.subplots(len(scanners), 2, squeeze=False, width_ratios=(3, 2))
    for (left, right), (scanner, own) in zip(panels, scanners, strict=True):
        psnr = own.pivot(index="phantom", columns="method", values="psnr_body")
        floor = "no_events" if "no_events" in psnr else own["method"].iloc[0]
        for name, scores in own.groupby("method", sort=False):
            is_tof = BUILT_IN.images[str(name)].data == "tof"
            style = {"c": BUILT_IN.colour(str(name)), "marker": "^" if is_tof else "o"}
            places = np.arange(len(psnr)) + (0.12 if is_tof else -0.12)
            handles[BUILT_IN.label(str(name))] = left.scatter(
                places, psnr[name] - psnr[floor], **style
            )
            if "noise" in scores:
                right.scatter(scores["noise"].mean(), scores["rc"].mean(), **style)
        left.set_xticks(range(len(psnr)), psnr.index)
        left.set(title=scanner, ylabel=f"PSNR over that of {BUILT_IN.label(floor)} (dB)")
        left.set(xlim=(-0.5, len(psnr) - 0.5))
        right.set(xlabel="background noise over its true mean", ylabel="lesion RC")
        left.grid(alpha=0.3, axis="y")
        right.grid(alpha=0.3)
    figure.legend(handles.values(), handles, loc="outside right center", frameon=False)
    return figure


def leads(tables: dict[str, pd.DataFrame]) -> pd.DataFrame:
    """3γ's PSNR less TOF's, in dB, for each comparison, phantom and training of one scanner."""
    real = real_anatomy(tables["transfer"])
    scored = concatenate([tables["images"].assign(is_real=False), real.assign(is_real=True)])
    psnr = scored.pivot(index=["is_real", "phantom"], columns="method", values="psnr_body")
    parts = [
        (psnr[ours] - psnr[theirs]).reset_index(name="lead").assign(comparison=name, training=k)
        for name, pairs in _EQUAL_EVENTS.items()
        for k, (ours, theirs) in enumerate(pairs)
        if ours in psnr and theirs in psnr
    ]
    rings = tables.get("equal_decays", pd.DataFrame())
    if method := equal_decays_method(rings):
        with_pairs = rings[rings["method"] == method].set_index("phantom")["psnr_body"]
        for length_mm, ring in rings[rings["method"] == "tof_map"].groupby("length_mm"):
            lead = (with_pairs - ring.set_index("phantom")["psnr_body"]).reset_index(name="lead")
            name = f"equal decays, MAP, TOF ring of {length_mm:g} mm"
            parts.append(lead.assign(comparison=name, training=0, is_real=False))
    return concatenate(parts).dropna()


def lead_findings(table: pd.DataFrame) -> list[str]:
    """A verdict for each comparison of `leads`. A mean inside either spread is a tie."""
    sentences = []
    for name, rows in table.groupby("comparison", sort=False) if len(table) else ():
        phantoms = rows.groupby(["is_real", "phantom"])["lead"].mean()
        trainings, mean = rows.groupby("training")["lead"].mean(), rows["lead"].mean()
        spreads = {}
        if len(phantoms) > 1:
            spreads[f"{len(phantoms)} phantoms"] = phantoms.std()
        if len(trainings) > 1:
            spreads[f"{len(trainings)} trainings"] = np.ptp(trainings)
        title = f"{str(name)[0].upper()}{str(name)[1:]}"
        lead = f"3γ is {abs(mean):.2f} dB {'ahead' if mean > 0 else 'behind'}"
        if not spreads:
            sentences.append(f"{title}: {lead} on one phantom, which decides nothing.")
            continue
        verdict = "3γ wins" if mean > 0 else "3γ loses"
        verdict = "a tie" if abs(mean) <= max(spreads.values()) else verdict
        told = _listed([f"{spread:.2f} dB over {what}" for what, spread in spreads.items()])
        sentences.append(f"{title}: **{verdict}**. {lead}, with a spread of {told}.")
    return sentences


def leads_chart(by_scanner: dict[str, pd.DataFrame]) -> Figure:
    """A panel of `leads` for each scanner, with a point for each phantom and training."""
    figure = new_figure(9, 2.4 * len(by_scanner))
    panels = figure.subplots(len(by_scanner), squeeze=False)[:, 0]
    for axes, (scanner, table) in zip(panels, by_scanner.items(), strict=True):
        places, names = pd.factorize(table["comparison"])
        for is_real, rows in table.assign(place=places).groupby("is_real"):
            label, colour = ("real anatomy", "#e6550d") if is_real else ("built-in", "#08306b")
            heights = rows["place"] + 0.2 * rows["training"]
            axes.scatter(rows["lead"], heights, c=colour, alpha=0.7, label=label)
        axes.axvline(0, c="k", lw=1)
        axes.set_yticks(range(len(names)), names)
        axes.set(title=scanner, xlabel="3γ's PSNR less TOF's (dB)", ylim=(len(names) - 0.5, -0.5))
        axes.grid(alpha=0.3, axis="x")
        axes.legend(frameon=False, loc="center left", bbox_to_anchor=(1, 0.5))
    return figure
