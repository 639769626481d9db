"""The history that a `Result` holds is the one that xarray reads."""

import shutil

import pytest
import xarray
from helpers import ROOT

from nssim.post.files import read_history

HISTORIES = sorted((ROOT / "tests" / "store").rglob("history.nc"))


def by_xarray(path):
    return xarray.load_dataset(path, decode_times=False, decode_timedelta=False)


@pytest.mark.parametrize("path", HISTORIES, ids=lambda path: "/".join(path.parts[-3:-1]))
def test_values_attributes_and_their_types(path):
    ours, theirs = read_history(path), by_xarray(path)
    xarray.testing.assert_identical(ours, theirs)
    assert list(ours) == list(theirs)
    assert [variable.dtype for variable in ours.values()] == [
        variable.dtype for variable in theirs.values()
    ]
    assert list(map(type, ours.attrs.values())) == list(map(type, theirs.attrs.values()))


def test_a_history_that_was_saved_again_in_another_flavour(tmp_path):
    shutil.copy(HISTORIES[-1], tmp_path / "old.nc")
    history = read_history(tmp_path / "old.nc")
    history.to_netcdf(tmp_path / "history.nc", format="NETCDF4")
    xarray.testing.assert_identical(read_history(tmp_path / "history.nc"), history)
