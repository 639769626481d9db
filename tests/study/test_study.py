import os
import signal
import subprocess
import sys

import numpy as np
import psutil
import pytest
import xarray
from helpers import CASES, assert_same_output, cli, contents, launch, records, wait_for, write_case

import nssim
from nssim.study.driver import Resources, run_study
from nssim.study.members import members, parse_axes
from nssim.study.report import plot_orders, table
from nssim.study.study_dataset import gather
from nssim.study.worker import work


def test_values_may_be_lists_expressions_and_words():
    axes = parse_axes(
        ["mesh.cells=[4,4], [8,8]", "time.step=h^2,min(h,0.1),'a,b'", "time.scheme=euler,bdf2"]
    )
    assert list(axes.values()) == [
        [[4, 4], [8, 8]],
        ["h^2", "min(h,0.1)", "a,b"],
        ["euler", "bdf2"],
    ]
    names = [
        member.name for member in members(CASES / "cavity.toml", {**axes, "time.end": [1]}, {})
    ]
    assert len(set(names)) == 12 and not any(set(name) & set("/^'[ ") for name in names)


@pytest.mark.parametrize(
    ("vary", "message"),
    [
        ("mesh.cells", "KEY=V1"),
        ("mesh.cells=8,,9", "KEY=V1"),
        ("mesh.cells=8,8", "repeats"),
        ("mesh.cell=8", "'cells'"),
    ],
)
def test_bad_arguments_are_refused_before_anything_is_written(tmp_path, vary, message):
    with pytest.raises(nssim.InputError, match=message):
        run_study(CASES / "steady.toml", parse_axes([vary]), {}, tmp_path / "study", Resources())
    assert not list(tmp_path.iterdir())


@pytest.mark.validation
def test_a_local_study_with_a_failure_and_its_repeat(tmp_path):
    stopped = tmp_path / "mesh.cells=64,solver.max_iterations=50"
    nssim.run(
        CASES / "steady.toml",
        stopped,
        {"mesh.cells": 64, "solver.max_iterations": 50},
        max_steps=2,
        quiet=True,
    )
    command = [
        "study",
        CASES / "steady.toml",
        "--output",
        tmp_path,
        "--vary",
        "mesh.cells=16,64,256",
    ]
    done = cli(*command, "--vary", "solver.max_iterations=2,50", "--workers", 2)
    assert done.returncode == 3 and done.stdout.count("failed") == 3 and "order in h" in done.stdout
    study = xarray.load_dataset(tmp_path / "study.nc")
    assert study.status.dims == ("mesh.cells", "solver.max_iterations")
    assert study.status.values.tolist() == [["failed", "finished"]] * 3
    assert (
        "did not converge" in study.message[0, 0].item()
        and np.isnan(study.error_velocity_h1[:, 0]).all()
    )
    np.testing.assert_allclose(study.order_velocity_h1[1:, 1], 2, atol=0.2)
    assert study.error_pressure_l2[1, 1] == nssim.open(stopped).history.error_pressure_l2[-1]
    assert (study.seconds[:, 1] > 0).all() and (tmp_path / "orders.png").exists()

    before = contents(stopped)
    again = cli(*command, "--vary", "solver.max_iterations=50")
    assert again.returncode == 0 and "0 to run" in again.stderr and contents(stopped) == before
    changed = cli(*command, "--vary", "solver.max_iterations=50", "--set", "solver.order=3")
    assert (
        changed.returncode == 2 and "--overwrite" in changed.stderr and contents(stopped) == before
    )


def test_orders_in_time(tmp_path):
    exact = {"velocity": ["y*cos(3*t)", "x*sin(3*t)"], "pressure": 0}
    tables = {"mesh": {"cells": 6}, "fluid": {"viscosity": 0.1}, "exact": exact, "time": {"end": 1}}
    axes = parse_axes(["time.step=0.02,0.01", "time.scheme=euler,bdf2"])
    listed = members(write_case(tmp_path / "a.toml", tables), axes, {})
    outcomes = {
        tmp_path / name: work(case.model_dump(by_alias=True), tmp_path / name, 1)
        for _, name, case in listed
    }
    study = gather(axes, listed, outcomes, tmp_path)
    np.testing.assert_allclose(study.order_pressure_l2[1], [1, 2], atol=0.1)
    assert "order in step" in table(study) and len(plot_orders(study, tmp_path)) == 1


@pytest.mark.validation
def test_a_real_cluster_that_loses_a_worker(tmp_path):
    def dask(*arguments):
        common = ["--host", "127.0.0.1", "--scheduler-file", address, "--no-dashboard"]
        command = [
            sys.executable,
            "-m",
            "dask",
            *arguments,
            *common,
            "--dashboard-address",
            "127.0.0.1:0",
        ]
        return subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.DEVNULL)

    address, folder = tmp_path / "scheduler.json", tmp_path / "study"
    processes = [dask("scheduler", "--port", "0")]
    try:
        processes += [dask("worker", "--nthreads", "1", "--no-nanny") for _ in range(2)]
        settings = {"mesh.cells": 32, "time.step": 0.0005, "checkpoint.every": 50}
        options = [word for key, value in settings.items() for word in ("--set", f"{key}={value}")]
        wait_for(lambda: address.exists() and address.stat().st_size)
        study = launch(
            *(
                "study",
                CASES / "unsteady.toml",
                "--output",
                folder,
                "--scheduler",
                address,
                *options,
            ),
            *("--vary", "fluid.viscosity=1,0.5,0.1"),
        )
        processes.append(study)

        def busy():
            for worker in processes[1:3]:
                for path in (file.path for file in psutil.Process(worker.pid).open_files()):
                    if path.endswith("history.nc") and 100 < records(os.path.dirname(path)) < 1200:
                        found.append((worker, os.path.dirname(path)))
            return found

        found = []
        wait_for(busy, study)
        worker, member = found[0]
        worker.send_signal(signal.SIGKILL)
        worker.wait()
        assert records(member) < 2001
        messages = study.communicate(timeout=240)[1]
        assert study.returncode == 0, messages
    finally:
        for process in processes:
            process.kill()
            process.wait()
    assert (xarray.load_dataset(folder / "study.nc").status == "finished").all()
    settings["fluid.viscosity"] = float(member.rpartition("=")[2])
    assert_same_output(
        member, nssim.run(CASES / "unsteady.toml", tmp_path / "whole", settings, quiet=True).path
    )
