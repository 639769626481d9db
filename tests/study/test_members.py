"""Sweeps, repeats and gathering. Members run in this process, in place of Dask's workers."""

import sys
import threading
from contextlib import nullcontext
from types import SimpleNamespace

import netCDF4
import numpy as np
import pytest
import xarray
from helpers import cavity, contents, write_case, write_off

import nssim
from nssim.study import cluster, inputs
from nssim.study.members import Member, members
from nssim.study.report import plot_orders, table
from nssim.study.study_dataset import gather
from nssim.study.sweep import sweep
from nssim.study.worker import MemberOutcome, work

VARIED = {"fluid.reynolds": [1, 2]}
FIRST = "fluid.reynolds=1"
LOCK = threading.Lock()


@pytest.fixture(autouse=True)
def workers(monkeypatch):
    """`ran` lists the members that were handed out. If `leaving`, they stop after one step."""
    state = SimpleNamespace(ran=[], leaving=False, before_each=lambda: None)

    def outcomes(jobs, on_idle):
        for path, job in jobs.items():
            state.ran.append(path.name)
            state.before_each()
            if (outcome := work(job.tables, path, 1, job.digests, lambda: state.leaving)) is None:
                raise KeyboardInterrupt
            yield path, outcome

    monkeypatch.setattr(
        cluster, "connected", lambda *_: nullcontext(SimpleNamespace(outcomes=outcomes))
    )
    return state


def write_grid(path, middle):
    points = [(x, y) for y in (0, 0.5, 1) for x in (0, middle, 1)]
    return write_off(path, points, [[i, i + 1, i + 4, i + 3] for i in (0, 1, 3, 4)])


@pytest.fixture(params=["mesh.file", "initial.from", "boundary.lid.velocity"])
def changing(request, tmp_path):
    """The key of an input, and a function that sets it to a number and gives the case."""
    lid = {"where": "y > 0.99", "velocity": [1, 0]}
    base = cavity(1, 2, boundary={"lid": lid}, time={"end": 0.02, "step": 0.01})

    def with_input(value):
        if request.param == "mesh.file":
            return nssim.Case(**{**base, "mesh": {"file": write_grid(tmp_path / "a.off", value)}})
        if request.param == "initial.from":
            source = nssim.Case(**cavity(1, 2, boundary={"top": {"velocity": [value, 0]}}))
            nssim.run(source, tmp_path / "source", overwrite=True, quiet=True)
            return nssim.Case(**base, initial={"from": tmp_path / "source"})
        moving = {**lid, "velocity": lambda x, y: (value, 0)}
        return nssim.Case(**{**base, "boundary": {"lid": moving}})

    return request.param, with_input


@pytest.mark.parametrize("finished", [True, False])
def test_members_from_before_an_input_changed_are_never_kept(tmp_path, workers, changing, finished):
    key, with_input = changing
    folder = tmp_path / "study"
    workers.leaving = not finished
    with nullcontext() if finished else pytest.raises(KeyboardInterrupt):
        sweep(with_input(0.5), {"fluid.reynolds": [1]}, folder)
    assert xarray.load_dataset(folder / "study.nc").status.item().endswith("finished")
    workers.leaving = False

    changed = with_input(0.3)
    before = contents(folder)
    with pytest.raises(nssim.InputError, match=f"a change in {key}. .* with overwrite=True"):
        sweep(changed, VARIED, folder)
    assert contents(folder) == before

    study = sweep(changed, VARIED, folder, overwrite=True)
    fresh = nssim.run(changed, tmp_path / "fresh", quiet=True)
    assert study.kinetic_energy[0] == fresh.history.kinetic_energy[-1]
    workers.ran.clear()
    sweep(changed, VARIED, folder)
    assert workers.ran == []


def test_an_unfinished_member_with_the_same_inputs_is_resumed(tmp_path, workers, changing):
    case = changing[1](0.5)
    workers.leaving = True
    with pytest.raises(KeyboardInterrupt):
        sweep(case, VARIED, tmp_path / "study")
    start = tmp_path / "study" / FIRST / "start.nc"
    began = start.stat().st_mtime_ns
    workers.leaving = False
    assert (sweep(case, VARIED, tmp_path / "study").status == "finished").all()
    assert start.stat().st_mtime_ns == began


def file_case(tmp_path, middle=0.5):
    mesh = {"file": write_grid(tmp_path / "a.off", middle)}
    lid = {"where": "y > 0.99", "velocity": [1, 0]}
    return write_case(tmp_path / "a.toml", cavity(1, mesh=mesh, boundary={"lid": lid}))


def test_members_without_digests_go_on_unless_their_mesh_has_changed(tmp_path, workers):
    nssim.run(file_case(tmp_path), tmp_path / "study" / FIRST, quiet=True)
    with pytest.raises(nssim.InputError, match=r"a change in mesh\.file"):
        sweep(file_case(tmp_path, 0.3), VARIED, tmp_path / "study")
    sweep(file_case(tmp_path), VARIED, tmp_path / "study")
    assert workers.ran == ["fluid.reynolds=2"]


def test_a_file_that_changes_during_a_study_fails_the_later_members(tmp_path, workers):
    workers.before_each = lambda: file_case(tmp_path, 0.5 / len(workers.ran))
    study = sweep(file_case(tmp_path), VARIED, tmp_path / "study")
    assert study.status.values.tolist() == ["finished", "failed"]
    assert "mesh.file: has changed since the study began" in study.message[1].item()


def test_every_file_that_a_case_reads_has_a_digest(tmp_path, monkeypatch):
    files = {name: tmp_path / name for name in ("mesh", "labels", "wing", "circles", "pulse")}
    holes = [{"file": files["wing"]}, {"circles": files["circles"]}]
    tables = {"mesh": {"file": files["mesh"], "hole": holes}, "tables": {"q": files["pulse"]}}
    monkeypatch.setattr(inputs, "companions", lambda _: [files["labels"]])
    for path in files.values():
        path.write_text("0")
    changed = []
    for path in files.values():
        before = inputs.InputHasher().of_case(tables)
        path.write_text("1")
        changed += inputs.changed_keys(before, inputs.InputHasher().of_case(tables))
    holes = ["mesh.hole[1].file", "mesh.hole[2].circles"]
    assert changed == ["mesh.file", "mesh.file", *holes, "tables.q"]


def test_a_finished_member_without_its_fields_is_handed_out_again(tmp_path, workers):
    case = nssim.Case(**cavity(1, 2))
    sweep(case, VARIED, tmp_path)
    (tmp_path / FIRST / "fields.nc").unlink()
    workers.ran.clear()
    assert (sweep(case, VARIED, tmp_path).status == "finished").all()
    assert workers.ran == [FIRST]


@pytest.mark.parametrize("name", ["entrée", "入口", "in/out"])
def test_names_in_any_script(tmp_path, name):
    case = nssim.Case(
        **cavity(1, 2, boundary={name: {"where": "y > 0.99", "velocity": [1, 0]}}), title=name
    )
    key = f'boundary."{name}".velocity'
    study = sweep(case, {key: [(1, 0), ["2*π", 0]]}, tmp_path, {"output.forces": name})
    stored = xarray.load_dataset(tmp_path / "study.nc")
    xarray.testing.assert_equal(stored, study)
    (dimension,) = stored.status.dims
    assert stored[dimension].long_name == key
    assert dimension == key or "/" in key
    assert stored[dimension].values.tolist() == ["[1,0]", "[2*π,0]"]
    (force,) = (stored[each].values for each in stored if each.startswith("force_x"))
    assert force[1] / force[0] == pytest.approx(2 * np.pi, rel=0.05)
    assert stored.title == name


def test_arrays_ranges_and_functions_as_values(tmp_path, capsys):
    def slow(x, y):
        return 1, 0

    def broken(x, y):
        raise ZeroDivisionError("oops")

    values = {
        "fluid.reynolds": np.array([0.5]),
        "solver.order": range(2, 3),
        "mesh.cells": [np.array([2, 2])],
        "boundary.top.velocity": (slow, broken),
    }
    study = sweep(nssim.Case(**cavity()), values, tmp_path, quiet=True).squeeze()
    assert study.status.values.tolist() == ["finished", "failed"]
    assert study.directory[0] == (
        "boundary.top.velocity=slow,fluid.reynolds=0.5,mesh.cells=2x2,solver.order=2"
    )
    assert "oops" in study.message[1].item()
    assert "oops" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("values", "options", "message"),
    [
        ({}, {}, "values: must give"),
        ({"mesh.cells": 8}, {}, "mesh.cells: needs a list"),
        ({"time.step": "h"}, {}, "time.step: needs a list"),
        ({"mesh.cells": []}, {}, "has no values"),
        ({"fluid.reynolds": [1, 1.0]}, {}, "repeats a value"),
        ({"fluid.force": [lambda x, y: 0, lambda x, y: 1]}, {}, "its own name"),
        ({"fluid.reynolds": range(10**12)}, {}, "more members than the limit"),
        ({"fluid.force": [lambda x, y: LOCK]}, {}, "fluid.force: .* cannot be sent"),
        (VARIED, {"workers": 0}, "workers: is 0"),
        (VARIED, {"workers": 1, "scheduler": "a.json"}, "does not go with scheduler"),
        (VARIED, {"scheduler": ""}, "scheduler: is empty"),
        (VARIED, {"scheduler": " \n"}, "scheduler: is empty"),
    ],
)
def test_bad_arguments_of_a_sweep(tmp_path, values, options, message):
    with pytest.raises(nssim.InputError, match=message):
        sweep(nssim.Case(**cavity()), values, tmp_path, **options)


def test_any_scalar_of_the_history_is_gathered_and_errors_get_orders(tmp_path):
    axes = {"mesh.cells": [[2, 2], [4, 4]]}
    case = nssim.Case(**cavity(1))
    sweep(case, axes, tmp_path)
    listed = members(case, axes, {})
    for member in listed:
        with netCDF4.Dataset(tmp_path / member.name / "history.nc", "a") as history:
            added = {"drag_body": 1.25, "lift_body": -0.5, "error_T_h1": history.h**3, "other": 7}
            for name, value in added.items():
                history.createVariable(name, "f8", ("time",))[:] = value
    study = gather(
        axes, listed, {tmp_path / member.name: MemberOutcome() for member in listed}, tmp_path
    )
    assert study.other.values.tolist() == [7, 7]
    assert table(study).splitlines()[0].split("drag_body")[1].split()[:3] == [
        "lift_body",
        "T",
        "H1",
    ]
    assert table(study).split()[-4:] == ["1.25", "-0.5", "1.562e-02", "3.00"]
    assert [path.name for path in plot_orders(study, tmp_path)] == ["orders.png"]


def test_the_table_and_gathering_cost_in_proportion_to_the_members(tmp_path):
    case = nssim.Case(**cavity())

    def cost(count):
        """Count the calls made, and the items that `max` has gone through."""
        axes = {"parameters.a": list(range(count))}
        listed = [Member((index,), str(index), case) for index in range(count)]
        outcomes = {tmp_path / member.name: MemberOutcome(3, "No.") for member in listed}
        calls = []

        def counting(frame, event, function):
            calls.append(count if function is max else 1)

        sys.setprofile(counting)
        try:
            lines = table(gather(axes, listed, outcomes, tmp_path)).splitlines()
        finally:
            sys.setprofile(None)
        assert len(lines) == count + 1
        return sum(calls)

    cost(2)
    assert cost(2000) < 4.2 * cost(500)
