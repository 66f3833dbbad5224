from direct3g.study.locks import clear_stale_locks


def test_only_a_dead_run_s_locks_on_our_results_are_cleared(tmp_path):
    (tmp_path / "locks").mkdir()
    ours, foreign = tmp_path / "locks/0.output.lock", tmp_path / "locks/1.output.lock"
    ours.write_text("results/report.html\n")
    foreign.write_text("another workflow/out.txt\n")
    clear_stale_locks(tmp_path, "results")
    assert (ours.exists(), foreign.exists()) == (False, True)
    ours.write_text("results/report.html\n")
    clear_stale_locks(tmp_path, "results")
    assert ours.exists(), "the first caller is still alive"
