rule build_field:
    """Crop the grid to the body, and work out both detectors' sensitivity there."""
    input:
        phantom=f"{SUBJECT}/phantom.h5",
    output:
        three_gamma=f"{SUBJECT}/3g/field.h5",
        tof=f"{SUBJECT}/tof/field.h5",
    log:
        f"{SUBJECT_LOG}/build_field.log",
    benchmark:
        f"{SUBJECT_LOG}/build_field.tsv"
    priority: 10
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=need(800, per_million_voxels=100),
        runtime=need(10),
    params:
        scanner=lambda wildcards: asdict(plan.scanners[wildcards.scanner]),
        isotope=ISOTOPE,
        beds=bed_positions,
    script:
        "../scripts/build_field.py"


rule make_histoimage:
    """Backproject each cone's DREP kernel along its LOR, corrected for attenuation."""
    input:
        cones=f"{SUBJECT}/3g/cones-min.h5",
        field=f"{SUBJECT}/3g/field.h5",
    output:
        image=f"{SUBJECT}/histoimage.nii.gz",
    log:
        f"{SUBJECT_LOG}/make_histoimage.log",
    benchmark:
        f"{SUBJECT_LOG}/make_histoimage.tsv"
    priority: 10
    conda:
        ENVIRONMENT
    threads: threads_for(4)
    resources:
        mem_mb=need(800, per_million_voxels=80),
        runtime=need(10, 0.2),
        gpu=GPUS,
    params:
        detector=detector_of("3g"),
        isotope=ISOTOPE,
        spatial_deg=settings["histoimage"]["spatial_error_deg"],
    script:
        "../scripts/make_histoimage.py"


rule iterate_mlem:
    """Keep the iterates of ordered-subset MLEM, for the networks and the smoothed baselines."""
    input:
        events=mlem_events,
        field=f"{SUBJECT}/{{modality}}/field.h5",
    output:
        iterates=f"{SUBJECT}/{{modality}}/iterates.h5",
    log:
        f"{SUBJECT_LOG}/iterate_mlem-{{modality}}.log",
    benchmark:
        f"{SUBJECT_LOG}/iterate_mlem-{{modality}}.tsv"
    priority: 10
    conda:
        ENVIRONMENT
    threads: threads_for(8)
    resources:
        mem_mb=need(800, 130, 100),
        runtime=need(10, 1),
        gpu=GPUS,
    params:
        detector=detector_of(),
        isotope=ISOTOPE,
        updates=sorted(settings["mlem"]["snapshots"]),
        subsets=settings["mlem"]["subsets"],
    script:
        "../scripts/iterate_mlem.py"


rule reconstruct_tof_mlem:
    """The paper's baseline: plain list-mode TOF MLEM."""
    input:
        events=f"{SUBJECT}/tof/events.h5",
        field=f"{SUBJECT}/tof/field.h5",
    output:
        image=f"{SUBJECT}/tof_mlem.nii.gz",
    log:
        f"{SUBJECT_LOG}/reconstruct_tof_mlem.log",
    benchmark:
        f"{SUBJECT_LOG}/reconstruct_tof_mlem.tsv"
    priority: 10
    conda:
        ENVIRONMENT
    threads: threads_for(8)
    resources:
        mem_mb=need(800, 130, 100),
        runtime=need(10, 3),
        gpu=GPUS,
    params:
        detector=detector_of("tof"),
        isotope=ISOTOPE,
        iterations=settings["mlem"]["tof_iterations"],
    script:
        "../scripts/reconstruct_tof_mlem.py"


rule choose_smoothing:
    """Choose MLEM's updates and filter on the validation phantoms."""
    input:
        iterates=split_files("{modality}/iterates.h5", "validation"),
        fields=split_files("{modality}/field.h5", "validation"),
        phantoms=split_files("phantom.h5", "validation"),
    output:
        choice=f"{SCANNER}/models/{{method}}.json",
    log:
        f"{SCANNER_LOG}/choose_smoothing-{{method}}.log",
    benchmark:
        f"{SCANNER_LOG}/choose_smoothing-{{method}}.tsv"
    wildcard_constraints:
        method="|".join(SMOOTHED),
    priority: 10
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=need(800, per_million_voxels=100),
        runtime=need(30),
    script:
        "../scripts/choose_smoothing.py"


rule export_mlem:
    """Write an iterate as an image: the configured one, or the chosen one with its filter."""
    input:
        iterates=of_method("iterates.h5"),
        field=of_method("field.h5"),
        choice=smoothing_choice,
    output:
        image=f"{SUBJECT}/{{method}}.nii.gz",
    log:
        f"{SUBJECT_LOG}/export_mlem-{{method}}.log",
    benchmark:
        f"{SUBJECT_LOG}/export_mlem-{{method}}.tsv"
    wildcard_constraints:
        method="|".join(["mlem_3g", *SMOOTHED]),
    priority: 10
    localrule: True
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=need(1000),
        runtime=need(10),
    params:
        updates=settings["mlem"]["three_gamma_updates"],
    script:
        "../scripts/export_mlem.py"
