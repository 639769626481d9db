"""Whenever a run is killed, resuming it gives the files of an unbroken run."""

import random
import re
import signal
import time
from functools import partial

import numpy as np
import pytest
import xarray
from helpers import CASES, COMMAND, DYING, assert_same_output, cli, launch, records, wait_for

import nssim


def has_checkpoint(directory, step):
    return any(int(path.stem[5:]) >= step for path in directory.glob("checkpoints/step_*.nc"))


def assert_opens_whole(directory, unbroken):
    for name in ("fields.nc", "history.nc"):
        if (directory / name).exists():
            with (
                xarray.open_dataset(directory / name) as now,
                xarray.open_dataset(unbroken.path / name) as final,
            ):
                assert now.equals(final.isel(time=slice(now.sizes["time"])))


@pytest.mark.parametrize(
    ("seed", "kills"),
    [(0, 2), *(pytest.param(seed, 12, marks=pytest.mark.validation) for seed in (1, 2, 3))],
)
def test_random_kills(tmp_path, unbroken, seed, kills):
    chance, directory = random.Random(seed), tmp_path / "run"
    for number in range(kills):
        started = (directory / "start.nc").exists()
        arguments = (
            ["resume", directory, "-q"]
            if started
            else ["run", unbroken.case, "--output", directory, "-q"]
        )
        kind = ["timed", "record", "checkpoint", "rename", "timed", "starting"][(number + seed) % 6]
        if kind == "starting":
            process = launch(*arguments)
            time.sleep(chance.uniform(0.3, 1.2))
        elif kind == "timed":
            process = launch(*arguments)
            step = records(directory) + chance.randrange(1, 25)
            wait_for(partial(has_checkpoint, directory, step), process)
            time.sleep(chance.uniform(0, 0.04))
        else:
            process = launch(
                kind, chance.randrange(1, 14 if kind == "record" else 5), *arguments, command=DYING
            )
            process.wait(240)
        process.kill()
        assert not re.search("damaged|lacks|lost", process.communicate()[1])
        assert process.returncode == -signal.SIGKILL
        assert_opens_whole(directory, unbroken)
    assert cli("resume", directory).returncode == 0
    for name in ("fields.nc", "history.nc"):
        assert (directory / name).read_bytes() == (unbroken.path / name).read_bytes()
    assert len(list((directory / "checkpoints").iterdir())) == 2


@pytest.mark.validation
def test_a_kill_before_the_first_checkpoint_resumes_from_the_start(tmp_path, unbroken):
    process = launch("checkpoint", 2, "run", unbroken.case, "--output", tmp_path, command=DYING)
    process.communicate()
    assert records(tmp_path) and not list(tmp_path.glob("checkpoints/*.nc"))
    nssim.resume(tmp_path, quiet=True)
    assert_same_output(tmp_path, unbroken.path)


@pytest.mark.parametrize(
    ("case", "settings"),
    [
        ("cavity_re1000", ["solver.order=4", "fluid.reynolds=3000", "solver.two_grid=true"]),
        ("unsteady", ["mesh.cells=40"]),
    ],
    ids=["steady", "backward Euler"],
)
def test_other_kinds_of_run_survive_a_kill(tmp_path, case, settings):
    from nssim.case.case_files import parse_settings

    settings = [*settings, "checkpoint.every=3"]
    nssim.run(CASES / f"{case}.toml", tmp_path / "whole", parse_settings(settings), quiet=True)
    options = [word for setting in settings for word in ("--set", setting)]
    process = launch(
        "checkpoint",
        5,
        "run",
        CASES / f"{case}.toml",
        "--output",
        tmp_path / "a",
        *options,
        command=DYING,
    )
    process.communicate()
    assert process.returncode == -signal.SIGKILL
    while not nssim.resume(tmp_path / "a", max_steps=4, quiet=True).finished:
        pass
    assert_same_output(tmp_path / "a", tmp_path / "whole")


@pytest.mark.validation
def test_signals_finish_the_step_and_readers_disturb_nothing(tmp_path, unbroken):
    nssim.run(unbroken.case, tmp_path, max_steps=30, quiet=True)
    with (
        xarray.open_dataset(tmp_path / "fields.nc") as held,
        xarray.open_dataset(tmp_path / "history.nc"),
    ):
        for number in (signal.SIGINT, signal.SIGTERM, signal.SIGUSR1):
            before, process = records(tmp_path), launch("resume", tmp_path)
            wait_for(lambda before=before: records(tmp_path) > before, process)
            process.send_signal(number)
            message = process.communicate()[1]
            assert process.returncode == 128 + number
            assert f"Continue with: nssim resume {tmp_path}" in message
            assert max(tmp_path.glob("checkpoints/*")).stem == f"step_{records(tmp_path) - 1:010d}"
        stopped = cli("resume", tmp_path, "--max-time", "0.01s")
        assert stopped.returncode == 0 and "Stopped by --max-time" in stopped.stderr
        process, seen = launch("resume", tmp_path, "-q"), set()
        while process.poll() is None:
            assert_opens_whole(tmp_path, unbroken)
            seen.add(records(tmp_path))
        assert all(line.startswith("Warning: the answer") for line in process.stderr)
        assert process.communicate() and len(seen) > 2
        assert np.isfinite(held.u).all()
    assert_same_output(tmp_path, unbroken.path)


@pytest.mark.validation
def test_a_second_ctrl_c_stops_inside_a_step(tmp_path, unbroken):
    endless = (
        "import time, nssim.cli, nssim.simulation.runs as r; "
        "r.UnsteadyRun.advance = lambda _: time.sleep(900)"
    )
    command = [COMMAND[0], "-c", f"{endless}; nssim.cli.main()"]
    process = launch("run", unbroken.case, "--output", tmp_path, "-q", command=command)
    wait_for(lambda: records(tmp_path), process)
    time.sleep(0.5)
    assert "in use by another" in cli("resume", tmp_path).stderr
    refused = cli("run", unbroken.case, "--output", tmp_path, "--overwrite")
    assert refused.returncode == 2 and "in use by another" in refused.stderr
    process.send_signal(signal.SIGINT)
    assert "Ctrl-C again" in process.stderr.readline() + process.stderr.readline()
    process.send_signal(signal.SIGINT)
    assert "Stopped at once" in process.communicate(timeout=60)[1] and process.returncode == 130
    assert nssim.resume(tmp_path, max_steps=2, quiet=True).history.sizes["time"] == 3
