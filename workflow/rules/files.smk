# Which files a job reads.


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


def counts_of(subject):
    return [f"{RESULTS}/{subject.folder}/{each}/counts.json" for each in ("3g", "tof")]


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
    inputs["counts"] = counts_of(subject)
    for twin in plan.having(subject.scanner, "healthy"):
        if twin.name == f"{subject.name}-healthy":
            images = images_of(twin, NETWORKS + SMOOTHED)
            inputs |= {f"healthy_{method}": path for method, path in images.items()}
    return inputs


def transfer_inputs(wildcards):
    subject = subject_of(wildcards)
    return images_of(subject, NETWORKS + SMOOTHED) | {"counts": counts_of(subject)}


def table_parts(wildcards):
    tests = [each for each in SHOWN if each.role == "test"]
    parts = {
        name: files_of(tests, f"tables/{name}.tsv")
        for name in ("images", "lesions", "hallucination")
    }
    return parts | {
        "transfer": files_of(TRANSFERRED, "tables/transfer.tsv"),
        "counts": [f"{RESULTS}/{each.folder}/{modality}/counts.json" for each, modality in COUNTED],
    }


def shown_subjects():
    return [
        {
            "scanner": each.scanner,
            "name": each.name,
            "folder": each.folder,
            "role": each.role,
            "imported": bool(each.files),
            "seed": each.recipe.get("seed"),
            "methods": list(images_of(each)) if each in SHOWN else [],
        }
        for each in SUBJECTS
        if each.role == "test" or each.files or each.hits
    ]


def report_inputs():
    models = [*NETWORKS, *SMOOTHED, "fcnn", "min", "min_plus"]
    return [
        *expand(f"{RESULTS}/tables/{{table}}.tsv", table=TABLES),
        *expand(f"{SCANNER}/models/{{model}}.json", scanner=plan.scanners, model=models),
        *expand(f"{SCANNER}/engines/gate.json", scanner=plan.scanners),
        *files_of(PREVIEWED, "phantom.png"),
        *(path for each in SHOWN for path in images_of(each).values()),
    ]


def network_input(wildcards):
    modality = METHODS[wildcards.method].modality
    return "histoimage.nii.gz" if wildcards.method == "direct3g" else f"{modality}/iterates.h5"
