"""A results folder of version 0.1.0 is taken up with no simulation.

The archive lists each output of that version's smoke run on the mouse scanner, with Snakemake's
record of its job and whether it was kept. A dry run reads no output, so empty files stand in.
"""

import base64
import json
import os
import zipfile
from pathlib import Path

import pytest

from tests.workflow.running import planned_jobs, run

pytestmark = pytest.mark.xdist_group("study")
SHORT_JOBS = {"apply_unet", "export_mlem", "score_images", "score_ordering"}
SHORT_JOBS |= {"join_table", "gather_tables", "make_report", "report", "choose_smoothing"}
AS_IT_WAS = [
    "methods=[histoimage, direct3g, mlem_3g, mlem_3g_smoothed, direct3g_plus, tof_mlem, dip_tof, "
    "tof_mlem_smoothed, tof_unet, dphi, fcnn, min, likelihood, min_plus]",
    "phantoms={varied: false}",
    "attenuation_map={fwhm_mm: 0, noise: 0, shift_mm: 0}",
]


@pytest.fixture
def folder(tmp_path):
    with zipfile.ZipFile(Path(__file__).with_name("smoke_run_0.1.0.zip")) as archive:
        outputs = json.loads(archive.read("outputs.json"))
    records = tmp_path / ".snakemake/metadata"
    records.mkdir(parents=True)
    (tmp_path / ".snakemake/incomplete").mkdir()
    for name, output in outputs.items():
        key = base64.urlsafe_b64encode(name.encode()).decode()
        (records / key).write_text(json.dumps(output["record"]))
        if output["kept"]:
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).touch()
            os.utime(tmp_path / name, (1e9, 1e9))
    return tmp_path


def jobs_of(folder, *changes):
    return planned_jobs(run(folder, "-n", "--config", "scanners=[mouse]", *AS_IT_WAS, *changes))


def test_with_its_own_methods_and_phantoms_nothing_is_simulated_again(folder):
    jobs = jobs_of(folder)
    assert "make_report" in jobs and set(jobs) - SHORT_JOBS == {"train_unet"}
    assert jobs["train_unet"] == 3, "the paper's no longer sees the map, and ours use Muon"


def test_a_setting_that_changed_since_that_run_is_still_noticed(folder):
    assert set(jobs_of(folder, "dip={epochs: 16}")) - SHORT_JOBS == {"train_unet", "fit_dip"}
