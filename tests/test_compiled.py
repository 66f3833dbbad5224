import os
import subprocess
import sys

from direct3g.compiled import thread_map

KERNEL = """
import sys
from direct3g.compiled import compiled

@compiled
def twice(x):
    return 2 * x

print(twice(eval(sys.argv[1])), sum(twice.stats.cache_hits.values()))
"""


def run_together(script, cache, values):
    environment = os.environ | {"DIRECT3G_CACHE": str(cache)}
    jobs = [
        subprocess.Popen(
            [sys.executable, script, value], env=environment, stdout=subprocess.PIPE, text=True
        )
        for value in values
    ]
    return [job.communicate()[0].split() for job in jobs]


def test_jobs_that_start_together_share_one_sound_cache(tmp_path):
    (tmp_path / "code").mkdir()
    script, values = tmp_path / "code" / "kernel.py", ["3", "1.25", "2j"]
    script.write_text(KERNEL)
    run_together(script, tmp_path / "cache", values)
    assert run_together(script, tmp_path / "cache", values) == [
        ["6", "1"],
        ["2.5", "1"],
        ["4j", "1"],
    ]
    assert list(script.parent.iterdir()) == [script], "the installation may be read-only"


def test_kernels_run_where_the_cache_cannot_be_written(tmp_path):
    script = tmp_path / "kernel.py"
    script.write_text(KERNEL)
    assert run_together(script, script / "not a folder", ["3"]) == [["6", "0"]]


def test_thread_map_keeps_the_order():
    assert list(thread_map(lambda x: -x, range(50), 3)) == [-x for x in range(50)]
