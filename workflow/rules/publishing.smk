# Experiments with presets of their own: for each, its tables and the names that they get in the docs.
PUBLISHED_APART = {
    "ablation": {"ablation": "ablation"},
    "claims": {name: f"paper_{name}" for name in ("images", "lesions", "ordering", "calibration")},
    "measured": {"measured": "measured", "nema": "nema"},
}


rule publish_results:
    """Write the run's results into the docs, beside those of the scanners already there."""
    input:
        report=rules.make_report.output.report,
        study=rules.plot_detector_study.output.figure,
    output:
        page=update("docs/results.md"),
    log:
        f"{RESULTS}/logs/publish_results.log",
    benchmark:
        f"{RESULTS}/logs/publish_results.tsv"
    localrule: True
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=need(1500),
        runtime=need(10),
    params:
        settings=settings,
        shown=layout.described(),
        revision=revision("report"),
    script:
        "../scripts/publish_results.py"


for experiment, names in PUBLISHED_APART.items():
    made = [f"{RESULTS}/tables/{name}.tsv" for name in names]
    published = [f"docs/results/{name}.tsv" for name in names.values()]

    rule:
        """Put an experiment's tables beside the published ones, and write their page again."""
        name:
            f"copy_{experiment}"
        input:
            made,
        output:
            [update(path) for path in published],
        log:
            f"{RESULTS}/logs/publish_{experiment}.log",
        localrule: True
        conda:
            ENVIRONMENT
        threads: 1
        resources:
            mem_mb=need(1000),
            runtime=need(10),
        params:
            voxel_mm={name: plan.grid(name).spacing_mm[0] for name in plan.scanners},
        script:
            "../scripts/publish_tables.py"

    rule:
        name:
            f"publish_{experiment}"
        input:
            # A clone has the published tables already, so asking for them alone would run nothing.
            made + published,
