"""Experiment 1: how often each method finds the prompt gamma's order."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import torch

from direct3g.events.columns import PhotonHits, ThreeGammaEvents, Truth
from direct3g.files import PathLike
from direct3g.geometry.scanner import Detector
from direct3g.geometry.support import Support
from direct3g.ordering.dphi import order_by_dphi
from direct3g.ordering.learned import load_ordering
from direct3g.ordering.likelihood import locate
from direct3g.ordering.min_plus import CANDIDATES, Candidates, load_min_plus, order_by_min_plus
from direct3g.ordering.orders import correctness


def accuracy_rows(hits: PhotonHits, per_event: Mapping[str, np.ndarray]) -> pd.DataFrame:
    """Means by number of hits; `all` is every event with at least two."""
    counts = hits.counts
    groups = {str(count): counts == count for count in (2, 3, 4, 5)} | {"all": counts > 1}
    return pd.DataFrame(
        {"n_hits": name, "events": int(chosen.sum())}
        | {column: values[chosen].mean() for column, values in per_event.items()}
        for name, chosen in groups.items()
        if chosen.any()
    )


def ordering_table(
    events: ThreeGammaEvents,
    truth: Truth,
    detector: Detector,
    prompt_kev: float,
    support: Support,
    models: Mapping[str, PathLike],
    device: torch.device,
) -> pd.DataFrame:
    hits = events.prompt

    def scores(ranks: np.ndarray) -> dict[str, np.ndarray]:
        whole, first_two = correctness(hits, ranks, truth.prompt_rank)
        return {"accuracy": whole, "first_two": first_two}

    located = locate(events, detector, prompt_kev, support, CANDIDATES)
    candidates = Candidates(hits, located, detector, prompt_kev)
    plus_ranks, plus_probability = order_by_min_plus(
        load_min_plus(models["min_plus"], device), candidates
    )
    network = load_ordering(models["min"], device)
    repaired, (admissible, stable) = scores(network.orderer()(hits)), network.audit(hits, seed=0)
    methods = {
        "dphi": scores(order_by_dphi(hits, prompt_kev)),
        "fcnn": scores(load_ordering(models["fcnn"], device).orderer()(hits)),
        # As in the paper, a graph that is no path counts as wrong.
        "min": {name: right & admissible for name, right in repaired.items()}
        | {
            "inadmissible": ~admissible,
            "shuffle_stable": stable,
            "accuracy_repaired": repaired["accuracy"],
        },
        "likelihood": scores(located.ranks[0]) | {"mean_probability": located.probabilities[0]},
        "min_plus": scores(plus_ranks) | {"mean_probability": plus_probability},
    }
    tables = {method: accuracy_rows(hits, values) for method, values in methods.items()}
    return pd.concat(tables, names=["method", None]).reset_index(level=0)
