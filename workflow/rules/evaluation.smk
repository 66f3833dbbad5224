rule score_images:
    """Score a test phantom's images, and check the networks against its healthy twin."""
    input:
        unpack(lambda wildcards: layout.scoring_inputs(subject_of(wildcards), "test")),
    output:
        images=f"{SUBJECT}/tables/images.tsv",
        lesions=f"{SUBJECT}/tables/lesions.tsv",
        hallucination=f"{SUBJECT}/tables/hallucination.tsv",
    log:
        f"{SUBJECT_LOG}/score_images.log",
    benchmark:
        f"{SUBJECT_LOG}/score_images.tsv"
    priority: 10
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=need(800, per_million_voxels=200),
        runtime=need(10),
    params:
        name=lambda wildcards: subject_of(wildcards).name,
        modalities=modalities_of_methods("test"),
        z_range=scored_range,
        revision=revision("scores"),
    script:
        "../scripts/score_images.py"


rule score_transfer:
    """Score the trained methods on anatomy, or on an engine, that they were not trained on."""
    input:
        unpack(lambda wildcards: layout.scoring_inputs(subject_of(wildcards), "external")),
    output:
        table=f"{SUBJECT}/tables/transfer.tsv",
    log:
        f"{SUBJECT_LOG}/score_transfer.log",
    benchmark:
        f"{SUBJECT_LOG}/score_transfer.tsv"
    priority: 10
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=need(800, per_million_voxels=200),
        runtime=need(10),
    params:
        name=lambda wildcards: subject_of(wildcards).name,
        trial=lambda wildcards: subject_of(wildcards).role,
        modalities=modalities_of_methods("external"),
        z_range=scored_range,
        revision=revision("scores"),
    script:
        "../scripts/score_transfer.py"


rule gather_tables:
    """Join the tables of all scanners and phantoms, and count what each cut keeps."""
    input:
        unpack(lambda wildcards: layout.table_parts()),
    output:
        **{name: table_output(name) for name in (*GATHERED_TABLES, "cuts")},
    log:
        f"{RESULTS}/logs/gather_tables.log",
    benchmark:
        f"{RESULTS}/logs/gather_tables.tsv"
    priority: 10
    localrule: True
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=need(1000),
        runtime=need(10),
    params:
        counted=[(s.scanner, s.name, modality) for s in layout.shown for modality in s.modalities],
        revision=revision("tables"),
    script:
        "../scripts/gather_tables.py"


rule join_table:
    """Join one table of all scanners."""
    input:
        lambda wildcards: [
            f"{RESULTS}/{scanner}/tables/{wildcards.table}.tsv"
            for scanner in layout.scanners_with(wildcards.table)
        ],
    output:
        table=table_output("{table}"),
    log:
        f"{RESULTS}/logs/join_table-{{table}}.log",
    benchmark:
        f"{RESULTS}/logs/join_table-{{table}}.tsv"
    wildcard_constraints:
        table="ordering|calibration|engines|detector_study",
    priority: 10
    localrule: True
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=need(1000),
        runtime=need(10),
    script:
        "../scripts/join_table.py"


rule plot_detector_study:
    """Plot ordering accuracy and the error along the LOR, for each detector."""
    input:
        table=f"{RESULTS}/tables/detector_study.tsv",
    output:
        figure=report(f"{RESULTS}/detector_study.png", category="Detector study"),
    log:
        f"{RESULTS}/logs/plot_detector_study.log",
    benchmark:
        f"{RESULTS}/logs/plot_detector_study.tsv"
    priority: 10
    localrule: True
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=need(1000),
        runtime=need(10),
    script:
        "../scripts/plot_detector_study.py"


rule make_report:
    """Write the report, one page that opens offline, and its headline figures as plain text."""
    input:
        layout.report_inputs(),
    output:
        report=report(f"{RESULTS}/report.html", category="Report"),
        summary=report(f"{RESULTS}/summary.txt", category="Report"),
    log:
        f"{RESULTS}/logs/make_report.log",
    benchmark:
        f"{RESULTS}/logs/make_report.tsv"
    priority: 10
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=need(1500, per_million_voxels=100),
        runtime=need(20),
    params:
        settings=settings,
        shown=layout.described(),
        folders=[each.folder for each in plan.subjects.values() if each.modalities],
        revision=revision("report"),
    script:
        "../scripts/make_report.py"
