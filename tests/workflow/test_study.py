import re
import shutil

import numpy as np
import pytest

from direct3g.evaluation.methods import METHODS
from direct3g.evaluation.tables import read_table
from direct3g.events.columns import ThreeGammaEvents
from direct3g.events.store import read_events
from direct3g.geometry.grid import Grid, Volume
from direct3g.geometry.images import read_volume, write_volume
from direct3g.simulation.fast import simulate_fast
from direct3g.simulation.scan import Scan
from direct3g.study.subjects import make_phantom
from tests.workflow.running import kill_when, planned_jobs, run

pytestmark = pytest.mark.xdist_group("study")
ODD_NAME = "=../<b>007</b> $(touch x); {y}"


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    folder = tmp_path_factory.mktemp("my study")
    run(folder, "report", "detector_study", "publish")
    return folder


def test_the_smoke_study_fills_every_table_for_both_scanners(study):
    promised = {
        "ordering": "detector method n_hits events accuracy first_two",
        "images": "phantom method events ssim psnr ssim_body psnr_body",
        "lesions": "phantom method lesion radius_mm cnr crc rc",
        "engines": "quantity gate fast tolerance agrees",
        "calibration": "kernel nominal coverage median_error_mm",
        "hallucination": "method recovered invented",
        "detector_study": "cell_mm accuracy median_error_mm",
        "cuts": "cut events",
    }
    tables = {name: read_table(study / f"results-smoke/tables/{name}.tsv") for name in promised}
    for name, table in tables.items():
        assert set(table["scanner"]) == {"human", "mouse"}
        assert table[promised[name].split()].notna().all().all(), name
    assert set(tables["images"]["method"]) == set(METHODS)
    assert set(tables["images"]["events"]) == {20_000}
    assert set(tables["ordering"]["method"]) == {"dphi", "fcnn", "min", "likelihood", "min_plus"}
    assert tables["engines"]["agrees"].all()


def test_images_are_quantitative_on_the_phantom_s_grid(study):
    folder = study / "results-smoke/human/phantoms/test-000"
    truth = read_volume(folder / "truth.nii.gz")
    for method in ("mlem_3g", "tof_mlem"):
        image = read_volume(folder / f"{method}.nii.gz")
        assert image.grid == truth.grid
        assert image.data.sum() == pytest.approx(truth.data.sum(), rel=0.1)


def test_the_report_needs_nothing_else_and_bulky_files_are_gone(study):
    page = (study / "results-smoke/report.html").read_text()
    assert len(re.findall(r"data:image", page)) > 20
    assert not re.findall(r'(?:src|href)="(?!data:|#)|url\((?!data:)', page)
    assert not list(study.rglob("*.root")) + list(study.rglob("events.h5"))


def test_the_published_page_links_only_what_is_beside_it(study):
    page = (study / "docs/results.md").read_text()
    pictures = re.findall(r"!\[.*\]\((.*)\)", page)
    assert len(pictures) == 3
    assert all((study / "docs" / picture).exists() for picture in pictures)
    assert "| Direct3γ beats TOF MLEM in PSNR |" in page


def test_publishing_one_scanner_keeps_the_other_and_a_failure_keeps_the_page(study, tmp_path):
    shutil.copytree(study, tmp_path, dirs_exist_ok=True)
    page, cuts = tmp_path / "docs/results.md", tmp_path / "docs/results/cuts.tsv"
    before = page.read_text()
    run(tmp_path, "publish", "--config", "scanners=[mouse]")
    assert set(read_table(tmp_path / "results-smoke/tables/cuts.tsv")["scanner"]) == {"mouse"}
    assert page.read_text() == before
    assert cuts.read_text() == (study / "docs/results/cuts.tsv").read_text()
    cuts.unlink()
    options = ["publish", "--forcerun", "publish_results", "--config", "scanners=[mouse]"]
    assert "cuts.tsv: no such file" in run(tmp_path, *options, status=1)
    assert page.read_text() == before


def test_publishing_in_a_clone_runs_the_study_though_the_page_is_there(tmp_path):
    (tmp_path / "docs").mkdir()
    (tmp_path / "docs/results.md").write_text("# Results\n")
    assert {"train_unet", "publish_results"} <= set(planned_jobs(run(tmp_path, "-n", "publish")))


def test_a_second_run_does_nothing(study):
    assert "Nothing to be done" in run(study)


def test_a_changed_unet_setting_reruns_no_simulation(study):
    jobs = planned_jobs(run(study, "-n", "--config", "unet={steps: 16}"))
    assert set(jobs) == {
        "train_unet",
        "apply_unet",
        "score_images",
        "gather_tables",
        "make_report",
        "report",
    }


def test_one_more_phantom_is_the_only_one_simulated(study):
    jobs = planned_jobs(run(study, "-n", "--config", "phantoms={train: 2}"))
    assert (jobs["make_phantom"], jobs["simulate_fast"]) == (2, 4)
    assert not {"simulate_gate", "train_ordering"} & set(jobs)


def test_a_run_killed_while_it_writes_hits_goes_on_to_the_same_events(tmp_path):
    scan = "results-smoke/human/phantoms/test-000/3g"
    options = [f"{scan}/events.h5", "--config", "simulation={events: 150000}"]
    killed, unbroken = tmp_path / "killed", tmp_path / "unbroken"
    killed.mkdir()
    unbroken.mkdir()
    kill_when(killed, f"{scan}/.partial-*.root", *options)
    assert not (killed / scan / "fast-0.root").exists()
    assert "make_phantom" not in planned_jobs(run(killed, *options))
    assert not list(killed.rglob(".partial-*"))
    run(unbroken, *options)
    one, other = (
        read_events(each / scan / "events.h5", ThreeGammaEvents) for each in (killed, unbroken)
    )
    assert np.array_equal(one.prompt.energy, other.prompt.energy)


def test_a_killed_training_goes_on_from_where_it_was(study):
    model = "results-smoke/human/models/fcnn-ideal.pt"
    options = [model, "--config", "ordering={fcnn: {steps: 500}}"]
    kill_when(study, f"{model}.resume", *options)
    assert not (study / model).exists()
    run(study, *options)
    assert re.search(
        r"resuming at step [1-9]",
        (study / "results-smoke/logs/human/train_ordering-fcnn.log").read_text(),
    )
    left = {path.name for path in (study / model).parent.glob("*fcnn*")}
    assert left == {"fcnn-ideal.pt", "fcnn-blurred.pt", "fcnn.json"}


def test_external_anatomy_and_a_gate_twin_are_scored_apart(study):
    grid = Grid.centred((20, 16, 20), 3.0)
    x, y, _ = grid.coordinates()
    body = np.broadcast_to((x / 27) ** 2 + (y / 21) ** 2 < 1, grid.shape)
    write_volume(Volume(body * 0.0096, grid), study / "other.nii")
    write_volume(Volume(body * (1.0 + (x > 0)), grid), study / "uptake.nii")
    (study / "other.csv").write_text(
        "name,split,scanner,kind,anatomy,activity\na|b,external,mouse,mu,other.nii,uptake.nii\n"
    )
    before = (study / "results-smoke/tables/images.tsv").read_text()
    setup = "setups={mouse: {carry_over_width_mm: 65}}"
    run(study, "publish", "--config", "sheets={phantoms: other.csv}", setup)
    assert (study / "results-smoke/tables/images.tsv").read_text() == before
    table = read_table(study / "docs/results/transfer.tsv").set_index(["method", "phantom"])
    activity = table["activity"]["tof_mlem_smoothed"]
    assert list(activity.index) == ["a|b", "gate", "fast", "fast-repeat"]
    assert activity.to_numpy() == pytest.approx(1, abs=0.2)
    assert "those of the sheet" not in (study / "docs/results.md").read_text()
    assert "| mouse | a\\|b | TOF U-Net |" in (study / "docs/results.md").read_text()


def test_sheets_bring_a_ct_and_an_acquisition_to_the_report(study, human, sc44):
    grid = Grid.centred((20, 16, 20), 10.0)
    x, y, z = grid.coordinates()
    body = np.broadcast_to((x / 90) ** 2 + (y / 70) ** 2 < 1, grid.shape)
    write_volume(Volume(np.where(body, 30, -1000), grid), study / "ct.nii.gz")
    write_volume(Volume(body * (1.0 + 9 * (np.hypot(x - 30, z) < 25)), grid), study / "pet.nii.gz")
    write_volume(Volume(body * 0.096, grid), study / "mu.mha")
    recipe = {
        "kind": "cylinder",
        "medium": "water",
        "shape": {"centre_mm": (0, 0), "radii_mm": (90, 70), "z_range_mm": (-100, 100)},
    }
    simulate_fast(
        Scan(make_phantom(recipe), human.three_gamma, sc44), 3000, 1, study / "my hits.root"
    )
    (study / "phantoms.tsv").write_text(
        f"name\tsplit\tscanner\tkind\tanatomy\tactivity\n{ODD_NAME}\ttest\thuman\tct\tct.nii.gz\tpet.nii.gz\n"
    )
    (study / "scans.csv").write_text(
        "Name;Scanner;Hits;Mu;Unit\r\n007;Human;my h*.root;mu.mha;1/cm\r\n", encoding="utf-16"
    )
    (study / "mine.yaml").write_text(
        "sheets: {phantoms: phantoms.tsv, acquisitions: scans.csv}", encoding="utf-16"
    )
    said = run(study, "--configfile", "mine.yaml")
    assert "this acquisition has 3,000" in said
    assert ODD_NAME in set(read_table(study / "results-smoke/tables/images.tsv")["phantom"])
    page = (study / "results-smoke/report.html").read_text()
    assert "&lt;b&gt;007" in page and "<b>" not in page and "Acquisition 007" in page
    image = read_volume(study / "results-smoke/human/acquisitions/007/mlem_3g.nii.gz")
    assert image.data.sum() * image.grid.voxel_ml == pytest.approx(np.pi * 9 * 7 * 20, rel=0.1)
    assert not list(study.rglob("x"))
