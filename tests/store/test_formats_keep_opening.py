"""Runs that released versions wrote. They stay as they are; a new format gets a new folder.

Each folder's final_samples.json has what that version itself gave on finishing each run.
"""

import json
import shutil
import signal
from pathlib import Path

import numpy as np
import pytest
import xarray
from helpers import DYING, contents, launch

import nssim
from nssim.post.export import export_run
from nssim.post.plots.request import PlotRequest, pictures
from nssim.store import checkpoints
from nssim.store.directory import RunDirectory
from nssim.store.files import FORMAT_VERSION

HERE = Path(__file__).parent
RUNS = sorted(path for path in HERE.glob("format*/*") if path.is_dir())
UNSTEADY = HERE / "format1/backflow_stopped"


def assert_ends_as_it_would_have(result, source):
    expected = json.loads((source.parent / "final_samples.json").read_text())[source.name]
    flow = result.sample([0.3, 0.9], [0.6, 0.45])
    assert result.finished
    for name, values in expected.items():
        np.testing.assert_allclose(flow[name], values, atol=1e-6, err_msg=name)


def assert_keeps_its_records(path, source):
    for name in ("fields.nc", "history.nc"):
        with xarray.open_dataset(source / name) as old, xarray.open_dataset(path / name) as new:
            if name == "fields.nc" and new.attrs["cells"] != old.attrs["cells"]:
                continue  # An accuracy has moved the snapshots to a finer mesh.
            new = new.isel(time=slice(old.sizes["time"]))
            for key in (key for key in old.variables if "time" in old[key].dims):
                assert new[key].values.tobytes() == old[key].values.tobytes(), key


def test_the_current_version_has_its_runs():
    assert any(path.parent.name == f"format{FORMAT_VERSION}" for path in RUNS)


@pytest.mark.parametrize("source", RUNS, ids=lambda path: f"{path.parent.name}/{path.name}")
def test_an_old_run_opens_and_goes_on_with_its_own_equations(source, tmp_path):
    path = shutil.copytree(source, tmp_path / "old")
    old = nssim.open(path)
    if count := old.fields.sizes["time"]:
        assert sum(file.suffix == ".vtu" for file in export_run(old, tmp_path)) == count
        assert np.isfinite(old.sample(0.3, 0.6).u)
    before = contents(path)
    assert_ends_as_it_would_have(nssim.resume(path, quiet=True), source)
    assert_keeps_its_records(path, source)
    assert (contents(path) == before) == old.finished


@pytest.mark.parametrize("name", ["steady_finished", "unsteady_stopped"])
def test_an_old_run_can_be_drawn(name, tmp_path):
    old = nssim.open(HERE / "format1" / name)
    assert len([*pictures(old, PlotRequest(["speed", "history"]), tmp_path)]) == 2


@pytest.mark.parametrize("name", ["steady_finished", "unsteady_finished"])
def test_an_old_run_writes_its_lost_fields_again(name, tmp_path):
    path = shutil.copytree(HERE / "format1" / name, tmp_path / "old")
    (path / "fields.nc").unlink()
    assert_ends_as_it_would_have(nssim.resume(path, quiet=True), HERE / "format1" / name)


def test_new_variables_are_nan_in_old_records(tmp_path):
    history = nssim.resume(shutil.copytree(UNSTEADY, tmp_path / "old"), quiet=True).history
    assert np.isfinite(history.pressure_top).values.tolist() == [False] * 4 + [True] * 5


@pytest.mark.parametrize(
    "renames", [2, *(pytest.param(count, marks=pytest.mark.validation) for count in (1, 3, 4, 5))]
)
def test_a_kill_during_the_migration_loses_nothing(tmp_path, renames):
    path = shutil.copytree(UNSTEADY, tmp_path / "old")
    process = launch("rename", renames, "resume", path, command=DYING)
    process.communicate()
    assert process.returncode == -signal.SIGKILL
    assert_keeps_its_records(path, UNSTEADY)
    assert_ends_as_it_would_have(nssim.resume(path, quiet=True), UNSTEADY)
    assert_keeps_its_records(path, UNSTEADY)


@pytest.mark.parametrize("time", [None, {"end": 1, "step": 0.1, "scheme": "bdf2"}])
def test_a_run_whose_solver_state_is_unknown_resumes_from_its_levels(solve, monkeypatch, time):
    case = {
        "mesh": {"cells": 9},
        "fluid": {"reynolds": 200},
        "boundary": {"top": {"velocity": [1, 0]}},
        "time": time,
        "solver": {"tolerance": 1e-10},
    }
    whole = solve(case)
    with monkeypatch.context() as patch:
        patch.setattr(checkpoints, "STATE_VERSION", 999)
        path = solve(case, max_steps=4).path
    assert RunDirectory(path).latest_checkpoint().solver is None
    resumed = nssim.resume(path, quiet=True)
    np.testing.assert_allclose(resumed.fields.u[-1], whole.fields.u[-1], atol=1e-8)
    assert resumed.history.iterations.sum() > 4
