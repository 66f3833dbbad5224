import subprocess
import sys

import pytest

from direct3g.files import bundled
from tests.workflow.running import run


@pytest.mark.wheel
def test_the_wheel_runs_the_study_from_a_new_environment(tmp_path):
    pip = ["-m", "pip", "--quiet"]
    subprocess.run(
        [sys.executable, *pip, "wheel", "--no-deps", "-w", tmp_path, bundled()], check=True
    )
    subprocess.run([sys.executable, "-m", "venv", tmp_path / "env"], check=True)
    (wheel,), programs = tmp_path.glob("*.whl"), tmp_path / "env" / "bin"
    constraints = ["--constraint", bundled("envs", "constraints.txt")]
    subprocess.run([programs / "python", *pip, "install", *constraints, wheel], check=True)
    folder = tmp_path / "an empty folder"
    folder.mkdir()
    run(
        folder,
        "--config",
        "scanners=[mouse]",
        "phantoms={healthy_twins: 0}",
        command=[programs / "direct3g", "run"],
    )
    assert "Scanner: mouse" in (folder / "results-smoke" / "report.html").read_text()
