import pytest

from tests.workflow.running import planned_jobs, run


def test_a_wrong_config_stops_the_run_before_any_job(tmp_path):
    said = run(tmp_path, "--config", "setups={human: {phantom_width_mm: 900}}", status=2)
    assert "setups.human.phantom_width_mm" in said
    assert "Traceback" not in said
    assert not (tmp_path / "results-smoke").exists()


@pytest.mark.parametrize("engine", ["fast", "gate"])
def test_the_paper_preset_has_a_job_graph_with_either_engine(tmp_path, engine):
    options = ["--config", f"simulation={{engine: {engine}}}", "phantoms={train: 40}"]
    jobs = planned_jobs(run(tmp_path, "-n", "--quiet", "rules", *options, preset="paper"))
    assert jobs["make_histoimage"] == 2 * (40 + 10 + 5 + 5)
    assert jobs[f"simulate_{engine}"] > 2 * jobs["make_histoimage"]
