import json
from dataclasses import replace

import h5py
import numpy as np
import pytest

from direct3g.cli.main import main
from direct3g.geometry.grid import Grid
from direct3g.geometry.images import read_volume, write_volume
from direct3g.geometry.support import Support
from direct3g.phantoms.shapes import cylinder_phantom
from direct3g.simulation.fast import simulate_fast
from direct3g.simulation.scan import Scan
from tests.support import outside_file


@pytest.fixture(scope="module")
def scan(human, sc44, tmp_path_factory):
    folder, grid = tmp_path_factory.mktemp("my scan"), Grid.centred((30, 30, 30), 10.0)
    body = cylinder_phantom(Support.cylinder(120, 260), "water", grid)
    point = body.activity.with_data(np.zeros(grid.shape, np.float32))
    point.data[8, 19, 12] = 100.0
    simulate_fast(
        Scan(replace(body, activity=point), human.three_gamma, sc44), 4000, 1, folder / "hits.root"
    )
    write_volume(body.attenuation(511), folder / "mu.nii.gz")
    return folder


def run(*arguments):
    return main([str(each) for each in arguments])


def inspected(path, capsys):
    assert run("inspect", path, "--json") == 0
    return json.loads(capsys.readouterr().out)


def test_inspect_says_what_it_understood(scan, capsys):
    hits, volume = inspected(scan / "hits.root", capsys), inspected(scan / "mu.nii.gz", capsys)
    assert (hits["kind"], hits["tree"], hits["events"]) == ("hits", "Hits", 4000)
    assert hits["energy_kev"] == pytest.approx(4000 * 2179, rel=1e-5)
    assert (volume["kind"], volume["size"], volume["spacing_mm"]) == ("volume", [30] * 3, [10] * 3)
    run("inspect", scan / "hits.root")
    assert "2100 to 2200      4,000 #####" in capsys.readouterr().out


@pytest.mark.parametrize("method", ["mlem", "histoimage"])
def test_reconstruct_finds_the_source_and_writes_its_three_files(scan, method, tmp_path):
    options = [
        "--method",
        method,
        "--mu",
        scan / "mu.nii.gz",
        "--voxel-mm",
        10,
        "--save-events",
        tmp_path / "e.h5",
    ]
    assert run("reconstruct", scan / "hits.root", "-o", tmp_path / "image.nii.gz", *options) == 0
    image = read_volume(tmp_path / "image.nii.gz")
    assert image.peak_mm() == pytest.approx((-25, 45, -65))
    if method == "mlem":
        assert image.data.sum() == pytest.approx(100, rel=0.08)
    assert (tmp_path / "image.png").read_bytes().startswith(b"\x89PNG")
    with h5py.File(tmp_path / "e.h5") as file:
        assert {name: file[name].shape[1:] for name in file} == {
            "event_id": (),
            "e1": (),
        } | dict.fromkeys(["b1", "b2", "r1", "r2"], (3,))
        assert file.attrs["format_version"] == 1


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["--scanner", "mouse"], "outside the scanner"),
        (["--scanner", "whale"], "neither a file nor"),
        (["--mu", "absent.nii"], "no such file"),
        (["--voxel-mm", "0.01"], "512³"),
        (["--threads", "0"], "above 0"),
        (["-o", "image.jpg"], "must end in"),
        (["--save-events", "image.png"], "named twice"),
    ],
)
def test_bad_input_exits_with_2_one_message_and_no_output(
    scan, options, cause, tmp_path, capsys, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    assert run("reconstruct", scan / "hits.root", "-o", "image.nii", *options) == 2
    (message,) = capsys.readouterr().err.splitlines()
    assert cause in message
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        (
            "gate9/pet_ring.root",
            {"hits": 14117, "events": 9163, "energy_kev": pytest.approx(3383232, abs=1)},
        ),
        (
            "gate10/sc44_point.root",
            {"hits": 45203, "events": 2320, "energy_kev": pytest.approx(3066468, abs=1)},
        ),
        ("ncat/NCAT_header.h33", {"size": [128] * 3, "spacing_mm": [3.125] * 3, "max": 35}),
        ("interfile/brain_phantom.h33", {"size": [32, 32, 16], "spacing_mm": [8.8, 8.8, 11.2]}),
        ("ct/example_ct_sm.nii.gz", {"size": [122, 101, 30], "spacing_mm": [3, 3, 3]}),
        (
            "xcat_logs/XCAT_FullMouse_86x86x161_atn_1.log",
            {"size": [86, 86, 161], "spacing_mm": [0.5] * 3, "photon_kev": 1},
        ),
        (
            "xcat_logs/general.samp.par",
            {"size": [256, 256, 1000], "spacing_mm": [1] * 3, "photon_kev": 511},
        ),
    ],
)
def test_real_files_have_their_known_values(name, expected, capsys):
    facts = inspected(outside_file(name), capsys)
    assert {key: facts[key] for key in expected} == expected


def test_a_map_in_another_frame_is_refused(scan, tmp_path, capsys):
    moved = read_volume(scan / "mu.nii.gz").moved(np.full(3, 145.0))
    write_volume(moved, tmp_path / "mu.nii")
    options = ["--mu", tmp_path / "mu.nii", "--voxel-mm", 10]
    assert run("reconstruct", scan / "hits.root", "-o", tmp_path / "image.nii", *options) == 2
    assert "LORs miss its body" in capsys.readouterr().err


def test_a_real_ion_source_peaks_within_4_mm(tmp_path):
    assert run("reconstruct", outside_file("gate10/sc44_point.root"), "-o", tmp_path / "i.nii") == 0
    assert np.linalg.norm(read_volume(tmp_path / "i.nii").peak_mm() - (-20, 45, -110)) < 4
