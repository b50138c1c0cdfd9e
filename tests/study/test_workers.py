"""Every way of running gives the same tables. The Dask cluster is on loopback."""

import subprocess
import sys
import time

import psutil
import pytest
from distributed import Client, LocalCluster

import rfinvert as ri
from rfinvert.io.results.manifest import PENDING
from rfinvert.workflows.executors.dask import dask_workers
from rfinvert.workflows.executors.local import ordered_map, sharing
from tests.studies import QUICK, make_study, tables

STAGES = QUICK.replace('"grid"', '"emcee"') + "[array]\n"
STAGES += "[cluster]\nbootstrap = 30\n[ccp]\nbootstrap = 10\n"
WAITING = f"hk/{PENDING}/stations/*/posteriors/*.nc"


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    path = make_study(tmp_path_factory.mktemp("study"), STAGES, 10)
    ri.run_study(path)
    return path


def start(study, out, *options):
    """Returns once the run has inverted some stations, but not all."""
    command = [sys.executable, "-m", "rfinvert", "run", study, "--out", out, *options]
    run, deadline = subprocess.Popen(command), time.monotonic() + 200
    while len(list(out.glob(WAITING))) < 3:
        assert run.poll() is None
        assert time.monotonic() < deadline
        time.sleep(0.02)
    return run


def test_a_killed_run_of_local_workers_resumes(study, tmp_path):
    run = start(study, tmp_path, "--jobs", "2")
    workers = psutil.Process(run.pid).children()
    run.kill()
    run.wait()
    psutil.wait_procs(workers, 3)
    assert all(not x.is_running() or x.status() == "zombie" for x in workers)
    assert not (tmp_path / "report.html").exists()
    first = min(tmp_path.glob(WAITING), key=lambda path: path.stat().st_mtime_ns)
    written = first.stat().st_mtime_ns
    ri.run_study(study, out=tmp_path, jobs=2)
    assert (tmp_path / "hk/posteriors" / first.name).stat().st_mtime_ns == written
    assert tables(tmp_path) == tables(study.parent / "results")


def test_dask_outlives_a_killed_worker(study, tmp_path):
    options = {"n_workers": 2, "threads_per_worker": 2, "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(host="127.0.0.1", **options) as cluster, Client(cluster) as client:
        victim = next(iter(cluster.workers.values())).pid
        run = start(study, tmp_path, "--scheduler", cluster.scheduler_address)
        psutil.Process(victim).kill()
        assert run.wait(200) == 0
        assert sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values()) > 5
        assert tables(tmp_path) == tables(study.parent / "results")

        (hidden := tmp_path / "hidden").mkdir()
        with dask_workers(cluster.scheduler_address, hidden, print) as workers, sharing(workers):
            next(hidden.iterdir()).unlink()
            with pytest.raises(ri.RFInvertError, match="must be a shared folder"):
                list(ordered_map(abs, [1], 1))

        said = []
        with dask_workers(cluster.scheduler_address, hidden, said.append, 1) as workers:
            assert workers.result(workers.submit(abs, -1)) == 1
            cluster.scale(0)
            while client.nthreads():
                time.sleep(0.05)
            with pytest.raises(ri.RFInvertError, match="no Dask worker for 1 s"):
                workers.result(workers.submit(abs, -1))
        assert said == ["Every Dask worker has gone. Waiting 1 s for another to join"]


def test_a_wrong_address_is_named(cli, study):
    status, _, error = cli("run", study, "--scheduler", "nonsense://127.0.0.1")
    assert status == 2
    assert "no Dask scheduler answers at nonsense" in error
