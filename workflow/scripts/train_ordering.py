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
    blurred, prompt_kev = detector_from(params.detector), params.isotope["prompt_kev"]
    resumes = {
        name: Resume.beside(outputs[name], inputs, list(params)) for name in ("ideal", "blurred")
    }
    for name, detector in (("ideal", blurred.ideal()), ("blurred", blurred)):
        events, ranks = (
            read_events(inputs[name], ThreeGammaEvents),
            read_truth(inputs[name]).prompt_rank,
        )
        training = (settings, params.seed, device, resumes[name])
        if method == "min_plus":
            located = locate(events, detector, prompt_kev, Support(**params.support), CANDIDATES)
            candidates = Candidates(events.prompt, located, detector, prompt_kev)
            network, losses = train_min_plus(candidates, ranks, *training)
            save_min_plus(network, outputs[name])
        else:
            models, losses = train_ordering(method, events.prompt, ranks, prompt_kev, *training)
            save_ordering(models, outputs[name])
    write_json({"loss": losses}, outputs.curves)
    for resume in resumes.values():
        resume.discard()
