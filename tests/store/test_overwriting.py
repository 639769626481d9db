"""Replacing a run never costs anything but that run, and only once the new one can begin."""

import errno
import fcntl
import os
import shlex
import signal

import numpy as np
import pytest
from helpers import CASES, cavity, contents, hold_open, write_case
from typer.testing import CliRunner

import nssim
from nssim.cli import app
from nssim.simulation import driver
from nssim.simulation.reports.description import check_case
from nssim.store import modes
from nssim.store.directory import RunDirectory

CASE = cavity(cells=4, time={"end": 0.3, "step": 0.1})
OF_A_NEW_RUN = {"start.nc", "fields.nc", "history.nc"}


def export(path):
    assert CliRunner().invoke(app, ["export", str(path)]).exit_code == 0


def test_only_what_nssim_wrote_goes_and_only_after_the_checks(solve):
    path = solve(CASE).path
    export(path)
    mine = [path / "notes.txt", path / "checkpoints/mine.nc", path / "export/mine.csv"]
    for file in mine:
        file.write_text("mine")
    before = contents(path)
    with pytest.raises(nssim.InputError, match=r"nssim\.resume.*overwrite=True"):
        nssim.run(CASES / "steady.toml", path)
    with pytest.raises(nssim.InputError, match=r"`nssim resume .*--overwrite"):
        driver.start(CASES / "steady.toml", path, {}, False, driver.Controls())
    with pytest.raises(nssim.InputError, match="probes"):
        nssim.run(CASES / "steady.toml", path, {"output.probes": [[2, 2]]}, overwrite=True)
    assert contents(path) == before
    new = nssim.run(CASES / "steady.toml", path, {"mesh.cells": 8}, overwrite=True, quiet=True)
    assert new.fields.attrs["cells"] == 8
    assert all(file.read_text() == "mine" for file in mine)
    assert list(path.glob("export/*")) == mine[-1:]


def test_ctrl_c_while_starting_leaves_the_old_run(solve):
    path = solve(CASE).path
    before = contents(path)

    def lid(x, y):
        signal.raise_signal(signal.SIGTERM)
        return 1 + 0 * x, 0 * x

    previous = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            nssim.run(
                nssim.Case(**CASE | {"boundary": {"top": {"velocity": lid}}}), path, overwrite=True
            )
    finally:
        signal.signal(signal.SIGTERM, previous)
    assert contents(path) == before


@pytest.mark.parametrize(
    "name", ["fields.nc", "history.nc", "start.nc", "modes.nc", "checkpoints/*", ".products"]
)
def test_a_file_that_cannot_be_replaced_leaves_the_whole_old_run(solve, monkeypatch, name):
    path = solve(CASE | {"checkpoint": {"every": 1}}).path
    export(path)
    modes.write(path / "modes.nc", {}, {})
    before = contents(path)
    held = min(path.glob(name))
    with monkeypatch.context() as patches:
        hold_open(patches, held)
        with pytest.raises(nssim.StorageError) as refusal:
            nssim.run(nssim.Case(**cavity(cells=3)), path, overwrite=True, quiet=True)
    assert contents(path) == before
    assert str(refusal.value).startswith(f"{held}: ") and "has it open" in str(refusal.value)
    nssim.run(nssim.Case(**cavity(cells=3)), path, overwrite=True, quiet=True)
    assert {file.name for file in contents(path) if "step_" not in file.name} == OF_A_NEW_RUN


def test_what_a_kill_left_of_the_replaced_run_goes_on_resuming(solve):
    path = solve(CASE, max_steps=1).path
    for name in ("fields.nc", "modes.nc", ".products", "checkpoints/step_0000000009.nc"):
        (path / f"{name}.replaced").write_text("old")
    nssim.resume(path, quiet=True)
    assert not list(path.rglob("*.replaced"))


POLE = "1/hypot(x - 0.125, y - 0.5)"  # at the middle of an edge, not at a vertex


@pytest.mark.parametrize(
    "tables",
    [
        {"initial": {"velocity": [POLE, 0]}},
        {"initial": {"velocity": [POLE, 0]}, "time": None},
        {"fluid": {"viscosity": 1, "force": ["sqrt(hypot(x - 0.125, y - 0.125) - 0.1)", 0]}},
    ],
    ids=["initial", "first guess", "force inside one cell"],
)
def test_data_that_fail_only_between_the_vertices_are_refused_first(solve, tmp_path, tables):
    path = solve(CASE).path
    before = contents(path)
    tables = CASE | {"mesh": {"kind": "quad", "cells": [4, 4]}} | tables
    case = write_case(tmp_path / "a.toml", {key: table for key, table in tables.items() if table})
    with pytest.raises(nssim.InputError, match="not finite"):
        check_case(case, {})
    with pytest.raises(nssim.InputError, match="not finite"):
        nssim.run(case, path, overwrite=True)
    assert contents(path) == before


def test_an_export_that_was_edited_or_is_the_new_mesh_stays(solve):
    path = solve(CASE).path
    export(path)
    mesh, edited = path / "export/fields_00000.vtu", path / "export/history.csv"
    edited.write_text(edited.read_text() + "my own sums\n")
    case = nssim.Case(mesh={"file": mesh}, fluid={"viscosity": 1})
    nssim.run(case, path, overwrite=True, quiet=True)
    assert sorted(path.glob("export/*")) == [mesh, edited]


def test_a_list_of_products_in_format_1_spares_files_newer_than_itself(solve):
    path = solve(CASE).path
    for name, age in (("old.png", 20), (".products", 10), ("edited.png", 0)):
        (path / name).write_text("old.png\nedited.png")
        os.utime(path / name, (1e9 - age,) * 2)
    nssim.run(nssim.Case(**CASE), path, overwrite=True, quiet=True)
    assert [picture.name for picture in path.glob("*.png")] == ["edited.png"]


@pytest.mark.parametrize("same_mesh", [True, False])
@pytest.mark.parametrize("closed", [True, False])
def test_a_result_never_shows_the_run_that_replaced_it(solve, same_mesh, closed):
    def case(speed, cells):
        lid = {"top": {"velocity": lambda x, y: (speed + 0 * x, 0 * x)}}
        return nssim.Case(**cavity(cells=cells, boundary=lid))

    expected = solve(case(1, 4)).sample(0.4, 0.7).u.item()
    held = solve(case(1, 4))
    if closed:
        held.close()
    nssim.run(case(2, 4 if same_mesh else 5), held.path, overwrite=True, quiet=True)
    if closed:
        with pytest.raises(nssim.InputError, match="has been replaced"):
            held.sample(0.4, 0.7)
    else:
        assert held.sample(0.4, 0.7).u.item() == expected


def test_a_closed_result_opens_again_while_its_run_goes_on(solve):
    held = solve(CASE | {"output": {"every": 0.1}}, max_steps=1)
    held.close()
    final = nssim.resume(held.path, {"time.end": 0.5}, quiet=True)
    np.testing.assert_array_equal(held.sample(0.4, 0.7).u, final.sample(0.4, 0.7, 0.1).u)


def test_a_file_system_without_locks_is_named(tmp_path, monkeypatch, capsys):
    def fail(code):
        def flock(*_):
            raise OSError(code, os.strerror(code))

        monkeypatch.setattr(fcntl, "flock", flock)

    fail(errno.ENOLCK)
    with pytest.raises(nssim.StorageError, match=r"no lock to give.*ENOLCK.*NFS"):
        RunDirectory(tmp_path).locked().__enter__()
    fail(errno.ENOSYS)
    with RunDirectory(tmp_path).locked():
        assert "Warning" in (said := capsys.readouterr().err) and "ENOSYS" in said


def test_the_command_that_resumes_can_be_run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    nssim.run(nssim.Case(**CASE), "./-dash", max_steps=1, quiet=True)
    command = capsys.readouterr().err.partition("Continue with: nssim ")[2]
    assert CliRunner().invoke(app, shlex.split(command)).exit_code == 0
    assert nssim.open("-dash").finished
