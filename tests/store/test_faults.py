"""Damaged files, full disks and blow-ups."""

import os
import resource
import shutil

import numpy as np
import pytest
import xarray
from helpers import assert_same_output, cavity, cli, contents, obey_permissions, write_case

import nssim


@pytest.fixture
def stopped(tmp_path, unbroken):
    nssim.run(unbroken.case, tmp_path / "run", max_steps=45, quiet=True)
    return tmp_path / "run"


def assert_continues_rightly(directory, unbroken, steps=30):
    result, whole = nssim.resume(directory, max_steps=steps, quiet=True), nssim.open(unbroken.path)
    for now, final in ((result.history, whole.history), (result.fields, whole.fields)):
        assert now.equals(final.isel(time=slice(now.sizes["time"])))
    return result.history.sizes["time"] - 1 - steps


@pytest.mark.parametrize(
    "damage",
    [
        lambda data: b"",
        lambda data: data[:-9],
        lambda data: data[:-99] + bytes([data[-99] ^ 1]) + data[-98:],
    ],
    ids=["empty", "cut short", "one bit"],
)
def test_a_damaged_checkpoint_falls_back(stopped, unbroken, capsys, damage):
    newest = max(stopped.glob("checkpoints/*"))
    newest.write_bytes(damage(newest.read_bytes()))
    assert assert_continues_rightly(stopped, unbroken) == 42
    assert f"Warning: {newest} is damaged" in capsys.readouterr().err


def test_without_checkpoints_or_records_a_run_starts_again(stopped, unbroken):
    with (stopped / "history.nc").open("r+b") as file:
        file.truncate(file.seek(0, 2) - 3000)
    assert assert_continues_rightly(stopped, unbroken) == 0
    shutil.rmtree(stopped / "checkpoints")
    assert assert_continues_rightly(stopped, unbroken) == 0


def test_a_newer_format_is_refused_by_name(stopped):
    newest, key = max(stopped.glob("checkpoints/*")), b"format_version\0\0\0\0\0\4\0\0\0\1\0\0\0"
    newest.write_bytes(newest.read_bytes().replace(key + b"\2", key + b"\x63"))
    before, refused = contents(stopped), cli("resume", stopped)
    assert (
        refused.returncode == 2
        and "format version 99" in refused.stderr
        and contents(stopped) == before
    )


def test_files_of_two_runs_are_not_mixed(stopped, solve):
    shutil.copy(solve(cavity()).path / "history.nc", stopped)
    with pytest.raises(nssim.InputError, match="belongs to another run"):
        nssim.resume(stopped)


@pytest.mark.parametrize("room", [9_000, pytest.param(250_001, marks=pytest.mark.validation)])
def test_a_full_disk_keeps_what_was_saved(stopped, unbroken, room):
    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (room, room))

    failed = cli("resume", stopped, preexec_fn=limit)
    assert failed.returncode == 1
    assert all(
        words in failed.stderr
        for words in ("cannot be written", "Make room", f"nssim resume {stopped}")
    )
    assert np.isfinite(nssim.open(stopped).fields.u).all()
    nssim.resume(stopped, quiet=True)
    assert_same_output(stopped, unbroken.path)


def test_no_room_for_compiled_kernels_only_costs_time(tmp_path):
    (tmp_path / "a.off").write_text("OFF 3 1 0 0 0 0 1 0 0 0 1 0 3 0 1 2")
    done = cli(
        *("mesh", tmp_path / "a.off"),
        env={**os.environ, "NUMBA_CACHE_DIR": str(tmp_path), "NUMBA_OPT": "2"},  # Not cached.
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (10, 10)),
    )
    assert done.returncode == 0 and "Compiling" in done.stderr


def test_an_unwritable_directory(stopped, unbroken):
    (stopped / "checkpoints").chmod(0o555)
    for arguments in (
        ["resume", stopped],
        ["run", unbroken.case, "--output", stopped / "checkpoints/new"],
    ):
        failed = cli(*arguments, preexec_fn=obey_permissions)
        assert failed.returncode == 1 and "Make the directory writable" in failed.stderr
    (stopped / "checkpoints").chmod(0o755)
    assert assert_continues_rightly(stopped, unbroken) == 45


def test_a_blow_up_keeps_the_last_good_state(tmp_path):
    tables = cavity(time={"end": 1, "step": 0.1})
    tables["fluid"]["force"] = ["where(t > 0.55, 1e300, 0) * y", 0]
    failed = cli("run", write_case(tmp_path / "a.toml", tables), "--output", tmp_path / "run")
    assert failed.returncode == 3 and "blew up" in failed.stderr
    for name in ("fields.nc", "history.nc"):
        with xarray.open_dataset(tmp_path / "run" / name) as kept:
            assert kept.time[-1] == 0.5
            assert all(np.isfinite(kept[key]).all() for key in kept if "time" in kept[key].dims)
    assert nssim.resume(
        tmp_path / "run", {"time.end": 0.5}, quiet=True
    ).fields.time.values.tolist() == [0, 0.5]
