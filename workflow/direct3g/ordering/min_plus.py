"""One network for any number of hits, which corrects the likelihood of its best orders.

It sees each order as a chain of steps with physical features, never the hits' place in the
input. So it is equivariant to that place, and whatever it picks is a path with a probability.
"""

import math

import numpy as np
import torch
from torch import nn
from torch.nn import functional

from direct3g.casts import f32
from direct3g.compiled import compiled, inlined, spans
from direct3g.events.columns import PhotonHits
from direct3g.files import PathLike
from direct3g.geometry.scanner import Detector
from direct3g.geometry.vectors import along, cylinder_crossings, dot, heading, minus, row
from direct3g.learning import (
    Resume,
    load_checkpoint,
    save_checkpoint,
)
from direct3g.ordering.learned import OrderingTraining, minimise
from direct3g.ordering.likelihood import Located
from direct3g.ordering.networks import perceptron
from direct3g.ordering.orders import correctness
from direct3g.physics.compton import scatter_cosine

CANDIDATES = 6
_KIND = "direct3g min_plus network"
_FEATURES = 14


class MinPlus(nn.Module):
    def __init__(self, width: int) -> None:
        super().__init__()
        self.width = width
        self.step = perceptron(_FEATURES, width, width, width)
        self.path = perceptron(width, width, 1)
        self.trust = nn.Parameter(torch.ones(()))
        for parameter in self.path[-1].parameters():
            nn.init.zeros_(parameter)

    def forward(self, steps: torch.Tensor, probabilities: torch.Tensor) -> torch.Tensor:
        """Logits [event, candidate] from features [event, candidate, step, feature]."""
        correction = self.path(self.step(steps).sum(dim=2)).squeeze(2)
        logits = self.trust * probabilities.clamp_min(1e-12).log() + correction
        return logits.masked_fill(probabilities == 0, -1e9)


class Candidates:
    """The likelihood's best orders of some events, as the network's input."""

    def __init__(
        self, hits: PhotonHits, located: Located, detector: Detector, prompt_kev: float
    ) -> None:
        self.hits, self.located = hits, located
        self._constants = (prompt_kev, detector.inner_radius_mm)

    def inputs(self, events: np.ndarray, device: torch.device) -> tuple[torch.Tensor, torch.Tensor]:
        """For events that have the same number of hits."""
        hits, located = self.hits, self.located
        count = int(hits.offsets[events[0] + 1] - hits.offsets[events[0]])
        kept = min(len(located.ranks), math.factorial(count))
        steps = np.zeros((len(events), kept, count, _FEATURES), np.float32)
        columns = (hits.offsets, hits.position, hits.energy)
        stretch = (located.profiles.start, located.profiles.end)
        _describe(columns, located.ranks, stretch, events, self._constants, steps)
        probabilities = located.probabilities[:kept, events].T
        return torch.from_numpy(steps).to(device), torch.from_numpy(probabilities).to(device)


@inlined
def _squashed(value: float) -> float:
    return math.asinh(20.0 * value) / 3.0


@compiled
def _describe(
    columns: tuple[np.ndarray, np.ndarray, np.ndarray],
    ranks: np.ndarray,
    stretch: tuple[np.ndarray, np.ndarray],
    events: np.ndarray,
    constants: tuple[float, float],
    steps: np.ndarray,
) -> None:
    offsets, position, energy = columns
    prompt_kev, inner_radius = constants
    count = steps.shape[2]
    path = np.zeros(count, np.int64)
    for slot, event in enumerate(events):
        start, end = row(stretch[0], event), row(stretch[1], event)
        total = energy[offsets[event] : offsets[event + 1]].sum()
        for candidate in range(steps.shape[1]):
            for hit in range(offsets[event], offsets[event + 1]):
                path[ranks[candidate, hit]] = hit
            before = prompt_kev
            came = along(start, minus(end, start), f32(0.5))
            for step in range(count):
                out, here = steps[slot, candidate, step], row(position, path[step])
                deposit = energy[path[step]] * prompt_kev / total
                incoming, arm = heading(came, here)
                if step == 0:
                    arm = max(arm - cylinder_crossings(came, incoming, inner_radius)[1], 0.0)
                out[0], out[1] = step == 0, step == count - 1
                out[2], out[3] = math.log((before + 5.0) / 400.0), math.log((deposit + 5.0) / 200.0)
                out[4], out[5] = math.log((arm + 0.5) / 12.0), arm / 50.0
                out[6] = (
                    math.log((math.hypot(here[0], here[1]) / inner_radius - 1.0) ** 2 + 1e-4) / 4
                    + 1
                )
                if step < count - 1:
                    outgoing, lever = heading(here, row(position, path[step + 1]))
                    kinematic = scatter_cosine(before, min(deposit, 0.999 * before))
                    kinematic, geometric = max(kinematic, -3.0), dot(incoming, outgoing)
                    out[7], out[8], out[9] = kinematic, geometric, math.log((lever + 0.5) / 12.0)
                    out[10] = _squashed(kinematic - geometric)
                    out[11] = abs(out[10])
                    if step == 0:
                        one = _squashed(kinematic - dot(heading(start, here)[0], outgoing))
                        other = _squashed(kinematic - dot(heading(end, here)[0], outgoing))
                        out[12], out[13] = min(one, other), max(one, other)
                before, came = max(before - deposit, 0.01), here


def order_by_min_plus(network: MinPlus, candidates: Candidates) -> tuple[np.ndarray, np.ndarray]:
    """Ranks, and each event's probability that they are right."""
    hits, device = candidates.hits, network.trust.device
    choice, probability = np.zeros(len(hits), int), np.ones(len(hits), np.float32)
    counts = hits.counts
    for count in np.unique(counts[counts > 1]):
        events = np.flatnonzero(counts == count)
        for batch in spans(len(events), 1024):
            with torch.inference_mode():
                best = network(*candidates.inputs(events[batch], device)).softmax(dim=1).max(dim=1)
            probability[events[batch]], choice[events[batch]] = best[0].cpu(), best[1].cpu()
    rows = np.arange(len(hits.energy))
    return candidates.located.ranks[choice.repeat(counts), rows], probability


def train_min_plus(
    candidates: Candidates,
    true_ranks: np.ndarray,
    settings: OrderingTraining,
    seed: int,
    device: torch.device,
    resume: Resume | None = None,
) -> tuple[MinPlus, list[float]]:
    torch.manual_seed(seed)
    network, hits = MinPlus(settings.width).to(device), candidates.hits
    right = np.stack(
        [correctness(hits, ranks, true_ranks)[0] for ranks in candidates.located.ranks]
    )
    right &= candidates.located.probabilities > 0
    counts = np.where(right.any(axis=0), hits.counts, 0)
    groups = [np.flatnonzero(counts == count) for count in np.unique(counts[counts > 1])]
    # The root gives the rarer, longer events more of the steps than their number would.
    shares = np.sqrt([len(group) for group in groups])

    def batch_loss(rng: np.random.Generator) -> torch.Tensor:
        group = groups[rng.choice(len(groups), p=shares / shares.sum())]
        events = rng.choice(group, settings.batch)
        labels = torch.from_numpy(right[:, events].argmax(axis=0)).to(device)
        return functional.cross_entropy(network(*candidates.inputs(events, device)), labels)

    return network, minimise(network, batch_loss, settings, seed, resume)


def save_min_plus(network: MinPlus, path: PathLike) -> None:
    save_checkpoint(path, _KIND, {"width": network.width, "weights": network.state_dict()})


def load_min_plus(path: PathLike, device: torch.device) -> MinPlus:
    content = load_checkpoint(path, _KIND)
    network = MinPlus(content["width"])
    network.load_state_dict(content["weights"])
    return network.to(device)
