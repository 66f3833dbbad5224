import numpy as np
import pytest

from direct3g.events.columns import TofEvents
from direct3g.events.store import read_events
from tests.workflow.running import kill_when, planned_jobs, run


@pytest.mark.xdist_group("study")
def test_a_run_killed_while_it_writes_hits_goes_on_to_the_same_events(tmp_path):
    """On the mouse scanner, with a TOF scan that has no 3γ scan to match."""
    scan = "results-smoke/mouse/phantoms/test-000/tof"
    options = [f"{scan}/events.h5", "--config", "simulation={events: 150000}", "methods=[tof_mlem]"]
    options.append("keep_intermediates=true")
    kill_when(tmp_path, f"{scan}/.partial-*.root", *options)
    assert not (tmp_path / scan / "fast-0.root").exists()
    assert set(planned_jobs(run(tmp_path, *options))) == {"simulate_fast", "parse_tof"}
    assert not list(tmp_path.rglob(".partial-*"))
    resumed = read_events(tmp_path / scan / "events.h5", TofEvents)
    # Elsewhere, and with no hits kept, the engine streams them.
    (tmp_path := tmp_path / "streamed").mkdir()
    run(tmp_path, *options[:-1])
    assert not list(tmp_path.rglob("*simulate_fast*"))
    assert "Nothing to be done" in str(run(tmp_path, *options, "-n")), "its way is kept"
    assert len(resumed) == 150_000
    assert np.array_equal(
        resumed.tof_mm, read_events(tmp_path / scan / "events.h5", TofEvents).tof_mm
    )
