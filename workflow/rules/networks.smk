rule train_unet:
    """Train a U-Net on the training phantoms, and keep the weights that validate best."""
    input:
        images=split_files(network_input, "train", "validation"),
        fields=split_files("{modality}/field.h5", "train", "validation"),
        counts=split_files("{modality}/counts.json", "train", "validation"),
        phantoms=split_files("phantom.h5", "train", "validation"),
    output:
        model=f"{SCANNER}/models/{{method}}.pt",
        curves=f"{SCANNER}/models/{{method}}.json",
    log:
        f"{SCANNER_LOG}/train_unet-{{method}}.log",
    benchmark:
        f"{SCANNER_LOG}/train_unet-{{method}}.tsv"
    wildcard_constraints:
        method="|".join(NETWORKS),
    priority: 10
    conda:
        ENVIRONMENT
    threads: network_threads
    resources:
        mem_mb=need(2500, per_million_voxels=700),
        runtime=unet_minutes,
        gpu=GPUS,
    params:
        validation=lambda wildcards: [
            each.role == "validation"
            for each in plan.having(wildcards.scanner, "train", "validation")
        ],
        detector=detector_of(),
        iterates=network_iterates,
        training=unet_settings,
        seed=plan.seed("training"),
    script:
        "../scripts/train_unet.py"


rule apply_unet:
    """Restore an image with a trained U-Net, if the data are like those it saw."""
    input:
        model=f"{SCANNER}/models/{{method}}.pt",
        images=lambda wildcards: files_of([subject_of(wildcards)], network_input(wildcards))[0],
        field=of_method("field.h5"),
        counts=of_method("counts.json"),
    output:
        image=f"{SUBJECT}/{{method}}.nii.gz",
        warnings=f"{SUBJECT}/{{method}}.warnings.json",
    log:
        f"{SUBJECT_LOG}/apply_unet-{{method}}.log",
    benchmark:
        f"{SUBJECT_LOG}/apply_unet-{{method}}.tsv"
    wildcard_constraints:
        method="|".join(NETWORKS),
    priority: 10
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=need(1500, per_million_voxels=400),
        runtime=need(10),
        gpu=GPUS,
    params:
        detector=detector_of(),
        iterates=network_iterates,
    script:
        "../scripts/apply_unet.py"


rule fit_dip:
    """Denoise the TOF MLEM image with a deep image prior."""
    input:
        image=f"{SUBJECT}/tof_mlem.nii.gz",
        field=f"{SUBJECT}/tof/field.h5",
    output:
        image=f"{SUBJECT}/dip_tof.nii.gz",
    log:
        f"{SUBJECT_LOG}/fit_dip.log",
    benchmark:
        f"{SUBJECT_LOG}/fit_dip.tsv"
    priority: 10
    conda:
        ENVIRONMENT
    threads: network_threads
    resources:
        mem_mb=need(1500, per_million_voxels=400),
        runtime=need(10, per_million_voxels=settings["dip"]["epochs"] / 100),
        gpu=GPUS,
    params:
        fit=settings["dip"],
        seed=seed_of("dip"),
    script:
        "../scripts/fit_dip.py"
