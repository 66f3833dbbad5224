import os
import sys
from dataclasses import asdict
from pathlib import Path

# Before the library loads, so that a large job graph gains from it too; see direct3g/__init__.py.
os.environ.setdefault("DIRECT3G_JOB", "1")

from direct3g.errors import InputError
from direct3g.evaluation.methods import METHODS, NETWORKS, SMOOTHED, TABLES
from direct3g.phantoms.shapes import source_cylinder
from direct3g.study.config import load_config
from direct3g.study.locks import clear_stale_locks
from direct3g.study.plan import TRANSFER_ROLES, Plan
from direct3g.study.scheduling import lift_default_rate_limit
from direct3g.study.setups import geometry_of

try:
    # The files are read again, since Snakemake's own reading turns 007 into 7.
    settings = load_config(workflow.config_settings.configfiles, workflow.config_settings.config)
    plan = Plan(settings)
    if workflow.is_main_process:
        plan.try_inputs(Path(settings["results"]))
        clear_stale_locks(Path(".snakemake"), Path(settings["results"]).as_posix())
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
TRANSFERRED = [each for each in plan.subjects.values() if each.role in TRANSFER_ROLES]
PREVIEWED = [each for each in SUBJECTS if each.role == "test" or each.files]

COUNTED = [(each, modality) for each in SHOWN for modality in each.modalities]

SCANNER = f"{RESULTS}/{{scanner}}"
SUBJECT = f"{SCANNER}/{{group}}/{{subject}}"
SCANNER_LOG = f"{RESULTS}/logs/{{scanner}}"
SUBJECT_LOG = f"{SCANNER_LOG}/{{group}}/{{subject}}"


onstart:
    lift_default_rate_limit(workflow.scheduler)


wildcard_constraints:
    scanner="|".join(plan.scanners),
    group="phantoms|acquisitions|ordering|engines|carry_over",
    subject=r"[\w-]+",
    modality="3g|tof",
    shard=r"\d+",
    table=r"\w+",
