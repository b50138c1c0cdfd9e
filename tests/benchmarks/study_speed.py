"""Large studies through H-κ and clustering. See docs/performance.md."""

import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import psutil
from timing import report

sys.path.insert(0, str(Path(__file__).parents[2]))
from tests.studies import add_station

STUDY = 'no_plots = true\n[read]\ninputs = "rfs"\n[hk]\nsampler = "grid"\n[cluster]\n'


def measure(*arguments):
    """Wall time in s, and the peak memory of all its processes together in GB."""
    start, peak = time.perf_counter(), 0
    run = psutil.Popen([sys.executable, "-m", "rfinvert", *arguments], stdout=subprocess.DEVNULL)
    while run.poll() is None:
        try:
            peak = max(peak, sum(x.memory_info().rss for x in [run, *run.children()]))
        except psutil.NoSuchProcess:
            continue
        time.sleep(0.2)
    assert run.wait() == 0
    return time.perf_counter() - start, peak / 2**30


def study(folder, count, jobs):
    for number in range(len(list(folder.glob("rfs/*"))), count):
        add_station(folder, number, count=100)
    (folder / "study.toml").write_text(STUDY)
    shutil.rmtree(folder / "results", ignore_errors=True)
    return measure("run", folder / "study.toml", "--jobs", str(jobs))


with tempfile.TemporaryDirectory() as scratch:
    folder = Path(sys.argv[1] if sys.argv[1:] else scratch)
    report("", "measured", "target")
    study(folder / "small", 10, 1)  # compiles
    small, _ = study(folder / "medium", 100, 2)
    report("100 stations of 100 traces, two workers", f"{small:.0f} s")
    two, memory = study(folder := folder / "large", 1000, 2)
    text = f"{two:.0f} s, {memory:.2f} GB, {two / small:.1f} times"
    report("1,000 stations", text, "300 s, 2 GB, 11 times")
    report("  again, with nothing to do", f"{measure('run', folder / 'study.toml')[0]:.0f} s")
    one, _ = study(folder, 1000, 1)
    report("  one worker", f"{one:.0f} s, {one / two:.2f} times two", "1.7 times")
    for count, inputs in ((100, "rfs"), (40, "rfs/*/*.00[0-3]?.*")):
        alone = measure("cluster", folder / inputs, "--out", folder / "cluster", "--jobs", "2")
        what = f"rfinvert cluster, 1,000 stations of {count} traces"
        report(what, "{:.0f} s, {:.2f} GB".format(*alone), "60 s, 2 GB")
