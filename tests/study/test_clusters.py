"""Studies on real Dask clusters on this machine, whose workers and schedulers fail."""

import logging
import os
import stat
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import dask
import pytest
import xarray
from distributed import Client, LocalCluster
from helpers import CASES, assert_same_output, cavity, cli, launch, records, wait_for

import nssim
from nssim.study import cluster as study_cluster
from nssim.study.driver import Resources, run_study
from nssim.study.local_workers import LocalWorkers
from nssim.study.sweep import sweep
from nssim.study.worker import MOST_DEATHS

pytestmark = pytest.mark.validation

VARIED = {"fluid.reynolds": [1, 2]}

SCRIPT = """
import asyncio, os, signal

import dask
import nssim
from nssim.study.sweep import sweep

print("started", flush=True)

def die(name, times):
    with open(name, "a") as log:
        if log.tell() < times:
            log.write("x")
            log.flush()
            os.kill(os.getpid(), signal.SIGKILL)
    return 1, 0

def culprit(x, y):
    return die("culprit", 99)

def twice(x, y):
    return die("twice", 2)

async def as_in_a_notebook():
    case = nssim.Case(mesh={"kind": "quad", "cells": [2, 2]}, fluid={"reynolds": 1})
    lids = [culprit, twice, [1, 0], [2, 0]]
    return sweep(case, {"boundary.top.velocity": lids}, "study", workers=1)

dask.config.set({
    "distributed.deploy.lost-worker-timeout": "10ms",
    "distributed.scheduler.allowed-failures": 1,
})
print(*asyncio.run(as_in_a_notebook()).status.values)
"""


def test_a_script_without_a_guard_whose_only_worker_keeps_dying(tmp_path):
    (tmp_path / "script.py").write_text(SCRIPT)
    done = subprocess.run(
        [sys.executable, "script.py"], cwd=tmp_path, capture_output=True, text=True, timeout=400
    )
    assert done.stdout == "started\nfailed finished finished finished\n", done.stderr
    assert "died again and again" in done.stderr
    assert "Traceback" not in done.stderr
    assert (tmp_path / "culprit").read_text() == "x" * MOST_DEATHS


def test_a_worker_that_dies_with_a_result_is_replaced(tmp_path, monkeypatch):
    fetch = study_cluster.Cluster._fetch
    killed = []

    def kill_first(self, future, on_idle):
        if not killed:
            (process,) = self._local._processes.values()
            process.kill()
            killed.append(process.wait())
        return fetch(self, future, on_idle)

    monkeypatch.setattr(study_cluster.Cluster, "_fetch", kill_first)
    case = nssim.Case(mesh={"kind": "quad", "cells": [2, 2]}, fluid={"reynolds": 1})
    study = sweep(case, VARIED, tmp_path / "study", workers=1, quiet=True)
    assert killed and study.status.values.tolist() == ["finished"] * 2


@pytest.fixture
def cluster():
    """A scheduler in this process. Its workers, if it is scaled up, are threads."""
    impatient = dask.config.set({"distributed.comm.timeouts.connect": "3s"})
    with (
        impatient,
        LocalCluster(
            n_workers=0,
            threads_per_worker=1,
            processes=False,
            protocol="tcp",
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            scheduler_kwargs={"dashboard": False},
            silence_logs=logging.CRITICAL,
        ) as cluster,
    ):
        yield cluster


def test_a_local_worker_ends_with_its_study_but_never_waits_on_standard_input(cluster):
    """On Windows, a wait on standard input hangs the import of NumPy."""
    with closing(LocalWorkers(cluster.scheduler_address, 1)) as local, Client(cluster) as client:
        local.maintain()
        wait_for(local.have_joined)
        (mode,) = client.run(lambda: os.fstat(0).st_mode).values()
        assert not stat.S_ISFIFO(mode)
        (process,) = local._processes.values()
        assert process.poll() is None
        process.communicate(timeout=60)  # This closes the pipe, as the study's end would.
        local._processes.clear()


def heard(capsys, words):
    """A function that tells whether `words` have appeared on standard error."""
    messages = []

    def condition():
        messages.append(capsys.readouterr().err)
        return words in "".join(messages)

    return condition


def test_workers_that_expire_and_a_scheduler_that_goes(tmp_path, cluster, capsys):
    case = nssim.Case(**cavity(1, 2, time={"end": 1, "step": 2e-4}))
    resources = Resources(scheduler=cluster.scheduler_address)
    folder = tmp_path / "study"

    def steps():
        return sum(records(path) for path in folder.glob("fluid*"))

    with ThreadPoolExecutor() as pool:
        running = pool.submit(run_study, case, VARIED, {}, folder, resources)
        try:
            wait_for(heard(capsys, "Waiting for workers"))
            cluster.scale(1)
            wait_for(heard(capsys, "A worker has joined"))
            wait_for(steps)
            (worker,) = cluster.workers.values()
            cluster.sync(worker.close_gracefully)
            wait_for(heard(capsys, "All workers have left"))
            assert "unfinished" in xarray.load_dataset(folder / "study.nc").status
            assert list(folder.glob("fluid*/checkpoints/*.nc"))
        finally:
            cluster.sync(cluster.scheduler.close)
        study, code = running.result(timeout=200)
    assert code == 1
    assert study.status.values.tolist() == ["unfinished"] * 2
    assert "has gone" in study.message[0].item()
    assert "has gone. 2 of 2 members are unfinished" in capsys.readouterr().err


def test_a_member_goes_on_where_an_expired_worker_saved_it(tmp_path, cluster):
    case = nssim.Case(**cavity(1, 2, time={"end": 1, "step": 5e-4}))
    member = tmp_path / "study" / "fluid.reynolds=1"
    cluster.scale(1)
    with ThreadPoolExecutor() as pool:
        arguments = (case, {"fluid.reynolds": [1]}, member.parent)
        running = pool.submit(sweep, *arguments, scheduler=cluster.scheduler_address)
        wait_for(lambda: records(member))
        (worker,) = cluster.workers.values()
        cluster.sync(worker.close_gracefully)
        assert records(member) < 2001
        cluster.scale(2)
        assert running.result(timeout=200).status.item() == "finished"
    assert_same_output(member, nssim.run(case, tmp_path / "whole", quiet=True).path)


def test_a_scheduler_that_is_killed(tmp_path):
    address = tmp_path / "scheduler.json"
    options = ["--host", "127.0.0.1", "--port", "0", "--dashboard-address", "127.0.0.1:0"]
    command = [sys.executable, "-m", "dask", "scheduler", "--no-dashboard", *options]
    with subprocess.Popen([*command, "--scheduler-file", address]) as scheduler:
        try:
            wait_for(lambda: address.exists() and address.stat().st_size)
            study = launch(
                *("study", CASES / "steady.toml", "--vary", "mesh.cells=8,16"),
                *("--output", tmp_path / "study", "--scheduler", address),
            )
            assert any("Waiting for workers" in line for line in study.stderr)
        finally:
            scheduler.kill()
    messages = study.communicate(timeout=200)[1]
    assert study.returncode == 1
    assert "has gone. 2 of 2 members are unfinished" in messages
    assert "Traceback" not in messages


def test_a_cluster_without_this_nssim(tmp_path, cluster, monkeypatch):
    def message():
        address = cluster.scheduler_address
        study = sweep(nssim.Case(**cavity(1, 2)), VARIED, tmp_path / "study", scheduler=address)
        assert study.status.values.tolist() == ["unfinished"] * 2
        return study.message[0].item()

    with monkeypatch.context() as patch:
        patch.setattr(study_cluster, "__version__", "99")
        assert message().startswith("The scheduler")
        assert f"has nssim {nssim.__version__}, not 99" in message()

    (tmp_path / "nssim.py").write_text("raise ImportError('No module named nssim')")
    options = ["--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0", "--no-dashboard"]
    options += ["--no-nanny"]
    worker = subprocess.Popen(
        [sys.executable, "-B", "-m", "dask", "worker", cluster.scheduler_address, *options],
        env={**os.environ, "PYTHONPATH": str(tmp_path)},
        cwd=tmp_path,
        stderr=subprocess.DEVNULL,
    )
    try:
        assert "lacks a module (No module named nssim)" in message()
        (tmp_path / "nssim.py").write_text("__version__ = '0.0.1'")
        assert f"has nssim 0.0.1, not {nssim.__version__}" in message()
    finally:
        worker.kill()
        worker.wait()


@pytest.mark.parametrize(
    ("content", "fault"),
    [(b"", "is empty"), (b"\xff{", "not JSON"), (b"[]", "has no"), (b'{"address": 1}', "has no")],
)
def test_a_scheduler_file_without_an_address(tmp_path, content, fault):
    (path := tmp_path / "scheduler.json").write_bytes(content)
    with pytest.raises(nssim.InputError, match=f"scheduler: .*scheduler.json .*{fault}"):
        sweep(nssim.Case(**cavity()), VARIED, tmp_path / "study", scheduler=str(path))


def test_an_unset_variable_as_the_scheduler_starts_nothing(tmp_path):
    varied = ("--vary", "mesh.cells=4", "--scheduler", "")
    done = cli("study", CASES / "steady.toml", *varied, cwd=tmp_path)
    assert done.returncode == 2 and "--scheduler: is empty" in done.stderr
    assert not list(tmp_path.iterdir())
