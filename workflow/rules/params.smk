# Which settings a job takes, and so which changes rerun it.


def ordering_settings(wildcards):
    ordering = settings["ordering"]
    inputs = {} if wildcards.method == "min_plus" else {"angles": ordering["angles"]}
    return ordering[wildcards.method] | inputs


def network_iterates(wildcards):
    return [] if wildcards.method == "direct3g" else sorted(settings["unet"]["iterates"])


def unet_settings(wildcards):
    """The paper's network has the GAN's loss, and the two others have the other weights."""
    ours = ["squared_weight", "spot_weight"]
    unused = ours if wildcards.method == "direct3g" else ["adversarial_weight"]
    used = {key: value for key, value in settings["unet"].items() if key != "iterates"}
    return used | dict.fromkeys(unused, 0)


def detector_of(modality=None):
    """A params function: the named detector, or the one that the job's wildcards imply."""

    def values(wildcards):
        chosen = modality or wildcards.get("modality") or METHODS[wildcards.method].modality
        return asdict(plan.scanners[wildcards.scanner].detector(chosen))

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
