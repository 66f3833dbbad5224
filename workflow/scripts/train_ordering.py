from typing import TYPE_CHECKING

from direct3g.events.columns import ThreeGammaEvents
from direct3g.events.store import read_events, read_truth
from direct3g.geometry.support import Support
from direct3g.learning import Resume, torch_device
from direct3g.ordering.learned import OrderingTraining, save_ordering, train_ordering
from direct3g.ordering.likelihood import locate
from direct3g.ordering.min_plus import CANDIDATES, Candidates, save_min_plus, train_min_plus
from direct3g.study.jobs import logged, write_json
from direct3g.study.setups import detector_from

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

inputs, outputs, params = snakemake.input, snakemake.output, snakemake.params

with logged(snakemake):
    device = torch_device(snakemake.config["device"], snakemake.threads)
    method, settings = snakemake.wildcards.method, OrderingTraining(**params.training)
    events, ranks = (
        read_events(inputs.events, ThreeGammaEvents),
        read_truth(inputs.events).prompt_rank,
    )
    detector, prompt_kev = detector_from(params.detector), params.isotope["prompt_kev"]
    resume = Resume.beside(outputs.model, inputs, list(params))
    if method == "min_plus":
        located = locate(events, detector, prompt_kev, Support(**params.support), CANDIDATES)
        candidates = Candidates(events.prompt, located, detector, prompt_kev)
        network, losses = train_min_plus(candidates, ranks, settings, params.seed, device, resume)
        save_min_plus(network, outputs.model)
    else:
        models, losses = train_ordering(
            method, events.prompt, ranks, prompt_kev, settings, params.seed, device, resume
        )
        save_ordering(models, outputs.model)
    write_json({"loss": losses}, outputs.curves)
