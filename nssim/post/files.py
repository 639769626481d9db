"""Opening a run's two files with xarray, so that they never show another run's values."""

import os
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np
import xarray
from xarray.backends import CachingFileManager, NetCDF4DataStore

from nssim.store.directory import RunDirectory, quoted
from nssim.store.files import refuse_newer
from nssim.support.errors import InputError
from nssim.support.netcdf_lock import netcdf_lock

_TELLTALES = ("time", "stream_function_min", "stream_function_max")
"""Small variables of fields.nc that differ between any two flows."""


class _SameFile:
    """Opens fields.nc again, as xarray does when it likes, but only while it holds the same."""

    def __init__(self, path: Path) -> None:
        self._path = path.absolute()
        self._records: int | None = None
        self._fingerprint: list[Any] = []

    def _fingerprint_of(self, file: netCDF4.Dataset) -> list[Any]:
        names = [name for name in _TELLTALES if name in file.variables]
        values = [np.asarray(file[name][: self._records]).tobytes() for name in names]
        return [*(file.__dict__.get(name) for name in ("run", "cells", "order")), *values]

    def __call__(self, mode: str = "r") -> netCDF4.Dataset:
        if self._records is None:
            file = netCDF4.Dataset(self._path)
            self._records = len(file.dimensions.get("time", ()))
            self._fingerprint = self._fingerprint_of(file)
            return file
        if self._path.is_file():
            file = netCDF4.Dataset(self._path)
            if self._fingerprint_of(file) == self._fingerprint:
                return file
            file.close()
        raise InputError(
            f"{self._path}: has been replaced or removed since this result was opened. Open the "
            "directory again with nssim.open."
        )


def open_fields(path: Path) -> xarray.Dataset:
    """Its values are read when they are used."""
    try:
        with netcdf_lock(through_xarray=True):
            store = NetCDF4DataStore(CachingFileManager(_SameFile(path), mode="r"))
            dataset = xarray.open_dataset(store, decode_times=False, decode_timedelta=False)
    except (OSError, ValueError):
        remedy = f"Run `nssim resume {quoted(path.parent)}` to write it again."
        if not RunDirectory(path.parent).resumable():
            remedy = "Give the directory of a run, such as outputs/unsteady."
        fault = "damaged" if os.path.exists(path) else "missing"
        raise InputError(f"{path}: is {fault}. {remedy}") from None
    dataset.encoding["source"] = str(path.absolute())
    refuse_newer(path, dataset.attrs)
    if "nssim_version" not in dataset.attrs:
        raise InputError(f"{path}: was not written by nssim. Give the directory of a run.")
    return dataset


def read_history(path: Path) -> xarray.Dataset:
    """In memory."""
    with open_fields(path) as history:
        return history.load()
