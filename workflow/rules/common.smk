import sys
from dataclasses import asdict
from pathlib import Path

from direct3g.errors import InputError
from direct3g.evaluation.methods import METHODS, NETWORKS, SMOOTHED
from direct3g.phantoms.shapes import source_cylinder
from direct3g.study.config import load_config
from direct3g.study.plan import Plan
from direct3g.study.setups import geometry_of

try:
    # The files are read again, since Snakemake's own reading turns 007 into 7.
    settings = load_config(workflow.config_settings.configfiles, workflow.config_settings.config)
    plan = Plan(settings)
    if workflow.is_main_process:
        plan.try_inputs(Path(settings["results"]))
except InputError as error:
    print(f"error: {error}", file=sys.stderr)
    sys.exit(2)

# Scripts read the device from here: it changes no result, so as a param it would only cause reruns.
config["device"] = settings["device"]

RESULTS = Path(settings["results"]).as_posix()
ENVIRONMENT = str(Path(workflow.basedir, "envs", "environment.yaml"))
ISOTOPE = asdict(plan.isotope)

SUBJECTS = [each for each in plan.subjects.values() if each.group in ("phantoms", "acquisitions")]
SHOWN = [each for each in SUBJECTS if each.role in ("test", "acquisition")]
PREVIEWED = [each for each in SUBJECTS if each.role == "test" or each.files]

COUNTED = [(each, modality) for each in SHOWN for modality in each.modalities]

SCANNER = f"{RESULTS}/{{scanner}}"
SUBJECT = f"{SCANNER}/{{group}}/{{subject}}"
SCANNER_LOG = f"{RESULTS}/logs/{{scanner}}"
SUBJECT_LOG = f"{SCANNER_LOG}/{{group}}/{{subject}}"


wildcard_constraints:
    scanner="|".join(plan.scanners),
    group="phantoms|acquisitions|ordering|engines",
    subject=r"[\w-]+",
    modality="3g|tof",
    detector="ideal|blurred",
    shard=r"\d+",
    table=r"\w+",


def bulky(path):
    return path if settings["keep_intermediates"] else temp(path)


def subject_of(wildcards):
    return plan.subjects[f"{wildcards.scanner}/{wildcards.group}/{wildcards.subject}"]


def files_of(subjects, name):
    return [f"{RESULTS}/{each.folder}/{name}" for each in subjects]


def split_files(name, *roles):
    """An input function: one file of each of the scanner's phantoms in those splits."""

    def files(wildcards):
        modality = METHODS[wildcards.method].modality
        chosen = name(wildcards) if callable(name) else name.format(modality=modality)
        return files_of(plan.having(wildcards.scanner, *roles), chosen)

    return files


def hits_of(subject, modality):
    shards = range(len(plan.shards(subject, modality)))
    folder = f"{RESULTS}/{subject.folder}/{modality}"
    return subject.hits or [f"{folder}/{subject.engine}-{shard}.root" for shard in shards]


def event_files(subject):
    return [f"{RESULTS}/{subject.folder}/{each}/events.h5" for each in subject.modalities]


def images_of(subject, methods=METHODS):
    chosen = [name for name in methods if METHODS[name].modality in subject.modalities]
    return {name: f"{RESULTS}/{subject.folder}/{name}.nii.gz" for name in chosen}


def of_method(name):
    """An input function: a file of the scan that the job's method uses."""
    return (
        lambda wildcards: f"{RESULTS}/{subject_of(wildcards).folder}/{METHODS[wildcards.method].modality}/{name}"
    )


def three_gamma_counts(wildcards):
    subject = subject_of(wildcards)
    return files_of([subject] if "3g" in subject.modalities else [], "3g/counts.json")


def comparison_hits(wildcards):
    return {
        f"{each.engine}_{modality}": hits_of(each, modality)
        for each in plan.having(wildcards.scanner, "engines")
        for modality in each.modalities
    }


def ordering_hits(scanner, split):
    return hits_of(plan.subjects[f"{scanner}/ordering/{split}"], "3g")


def ordering_inputs(wildcards):
    folder, inputs = f"{RESULTS}/{wildcards.scanner}", {}
    for detector in ("ideal", "blurred"):
        inputs[detector] = f"{folder}/ordering/test-{detector}.h5"
        for method in ("fcnn", "min", "min_plus"):
            inputs[f"{method}_{detector}"] = f"{folder}/models/{method}-{detector}.pt"
    return inputs


def mlem_events(wildcards):
    name = "3g/profiles.h5" if wildcards.modality == "3g" else "tof/events.h5"
    return files_of([subject_of(wildcards)], name)[0]


def smoothing_choice(wildcards):
    chosen = f"{RESULTS}/{wildcards.scanner}/models/{wildcards.method}.json"
    return chosen if wildcards.method in SMOOTHED else []


def scoring_inputs(wildcards):
    subject = subject_of(wildcards)
    inputs = images_of(subject)
    inputs["counts"] = [f"{RESULTS}/{subject.folder}/{each}/counts.json" for each in ("3g", "tof")]
    for twin in plan.having(subject.scanner, "healthy"):
        if twin.name == f"{subject.name}-healthy":
            images = images_of(twin, NETWORKS + SMOOTHED)
            inputs |= {f"healthy_{method}": path for method, path in images.items()}
    return inputs


def table_parts(wildcards):
    tests = [each for each in SHOWN if each.role == "test"]
    parts = {
        name: files_of(tests, f"tables/{name}.tsv")
        for name in ("images", "lesions", "hallucination")
    }
    return parts | {
        "counts": [f"{RESULTS}/{each.folder}/{modality}/counts.json" for each, modality in COUNTED]
    }


def shown_subjects():
    return [
        {
            "scanner": each.scanner,
            "name": each.name,
            "folder": each.folder,
            "role": each.role,
            "seed": each.recipe.get("seed"),
            "methods": list(images_of(each)) if each in SHOWN else [],
        }
        for each in SUBJECTS
        if each.role == "test" or each.files or each.hits
    ]


def report_inputs():
    tables = ["images", "lesions", "hallucination", "cuts", "ordering", "calibration", "engines"]
    models = [*NETWORKS, *SMOOTHED, "fcnn-blurred", "min-blurred", "min_plus-blurred"]
    return [
        *expand(f"{RESULTS}/tables/{{table}}.tsv", table=tables),
        *expand(f"{SCANNER}/models/{{model}}.json", scanner=plan.scanners, model=models),
        *expand(f"{SCANNER}/engines/gate.json", scanner=plan.scanners),
        *files_of(PREVIEWED, "phantom.png"),
        *(path for each in SHOWN for path in images_of(each).values()),
    ]


def network_input(wildcards):
    modality = METHODS[wildcards.method].modality
    return "histoimage.nii.gz" if wildcards.method == "direct3g" else f"{modality}/iterates.h5"


def network_iterates(wildcards):
    return [] if wildcards.method == "direct3g" else sorted(settings["unet"]["iterates"])


def unet_settings(wildcards):
    """The paper's network has the GAN's loss, and the two others the squared error."""
    unused = "squared_weight" if wildcards.method == "direct3g" else "adversarial_weight"
    return {key: value for key, value in settings["unet"].items() if key != "iterates"} | {
        unused: 0
    }


def detector_of(modality=None):
    """A params function: the named detector, or the one that the job's wildcards imply."""

    def values(wildcards):
        chosen = modality or wildcards.get("modality") or METHODS[wildcards.method].modality
        detector = plan.scanners[wildcards.scanner].detector(chosen)
        return asdict(detector.ideal() if wildcards.get("detector") == "ideal" else detector)

    return values


def geometry(wildcards):
    return asdict(geometry_of(plan.scanners[wildcards.scanner].detector(wildcards.modality)))


def both_geometries(wildcards):
    scanner = plan.scanners[wildcards.scanner]
    return [asdict(geometry_of(each)) for each in (scanner.three_gamma, scanner.tof)]


def bed_positions(wildcards):
    """Of the TOF detector. A user's acquisition has those that its hit files state."""
    subject, grid = subject_of(wildcards), plan.grid(wildcards.scanner)
    if subject.hits:
        from direct3g.events.hit_tree import open_hits

        with open_hits(subject.hits[0]) as tree:
            return tree.acquisition.bed_positions_mm
    return plan.scanners[subject.scanner].tof.bed_positions(grid.low_mm[2], grid.high_mm[2])


def cylinder(wildcards):
    return asdict(source_cylinder(plan.scanners[wildcards.scanner]))


def seed_of(purpose):
    return lambda wildcards: plan.seed(purpose, *sorted(wildcards.items()))


def shard_events(wildcards):
    return plan.shards(subject_of(wildcards), wildcards.modality)[int(wildcards.shard)]
