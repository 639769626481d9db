"""Opening a run's two files with xarray, so that they never show another run's values."""

import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np
import xarray
from xarray.backends import CachingFileManager, NetCDF4DataStore

from nssim.store import netcdf
from nssim.store.directory import RunDirectory, shell_quoted
from nssim.store.files import refuse_newer
from nssim.support.errors import InputError
from nssim.support.system.netcdf_lock import netcdf_lock

_FINGERPRINT_VARIABLES = ("time", "stream_function_min", "stream_function_max")
"""Small variables of fields.nc that differ between any two flows."""


class _CheckedOpener:
    """Opens an output file for xarray, which may close and reopen it at any time.

    It refuses to reopen a file that no longer holds the same run.
    """

    def __init__(self, path: Path) -> None:
        self._path = path.absolute()
        self._records: int | None = None
        self._fingerprint: list[Any] = []

    def _fingerprint_of(self, file: netCDF4.Dataset) -> list[Any]:
        names = [name for name in _FINGERPRINT_VARIABLES if name in file.variables]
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


def _refuse_foreign(path: Path, attributes: dict[str, Any]) -> None:
    refuse_newer(path, attributes)
    if "nssim_version" not in attributes:
        raise InputError(f"{path}: was not written by nssim. Give the directory of a run.")


class OutputFile:
    """A run's NetCDF file, opened for reading.

    It is opened at once. Its xarray Dataset takes far longer to build, and waits until first used.
    """

    def __init__(self, path: Path) -> None:
        self._path = path
        self._source = str(path.absolute())
        with self._reading():
            self._store = NetCDF4DataStore(CachingFileManager(_CheckedOpener(path), mode="r"))
            self.attributes = dict(self._store.get_attrs())
            self._records = self._store.get_dimensions().get("time")
        _refuse_foreign(path, self.attributes)

    @contextmanager
    def _reading(self) -> Iterator[None]:
        path = self._path
        try:
            with netcdf_lock(through_xarray=True):
                yield
        except InputError:
            raise
        except (OSError, ValueError):
            remedy = f"Run `nssim resume {shell_quoted(path.parent)}` to write it again."
            if not RunDirectory(path.parent).resumable():
                remedy = "Give the directory of a run, such as outputs/unsteady."
            fault = "damaged" if os.path.exists(path) else "missing"
            raise InputError(f"{path}: is {fault}. {remedy}") from None

    @cached_property
    def dataset(self) -> xarray.Dataset:
        """The file as a Dataset, whose values are read when they are used."""
        with self._reading():
            dataset = xarray.open_dataset(self._store, decode_times=False, decode_timedelta=False)
        if dataset.sizes.get("time") != self._records:  # It was closed, and has grown since.
            dataset = dataset.isel(time=slice(self._records))
            dataset.set_close(self.close)
        dataset.encoding["source"] = self._source
        return dataset

    def close(self) -> None:
        self._store.close()


def _with_netcdf_types(attributes: Mapping[str, Any]) -> dict[str, Any]:
    """The attributes with the number types that the netCDF4 library would give them."""

    def typed(value: Any) -> Any:
        numbers = np.asarray(value)
        return numbers.astype(np.int32 if numbers.dtype.kind == "i" else float)[()]

    return {
        name: value if isinstance(value, str) else typed(value)
        for name, value in attributes.items()
    }


def read_history(path: Path) -> xarray.Dataset:
    """Load history.nc, or another small output file, into memory.

    The NetCDF library takes several times as long as `store.netcdf`, so it gets only the files that
    the latter cannot read, such as one that a user has compressed.
    """
    try:
        variables, attributes = netcdf.read_whole(path.read_bytes())
    except (OSError, netcdf.DamagedFile):
        with OutputFile(path).dataset as history:
            return history.load()
    _refuse_foreign(path, attributes)
    stored = {
        name: xarray.Variable(dimensions, values, _with_netcdf_types(variable_attributes))
        for name, (dimensions, values, variable_attributes) in variables.items()
    }
    history = xarray.Dataset(stored, attrs=_with_netcdf_types(attributes))
    history = xarray.decode_cf(history, decode_times=False, decode_timedelta=False).load()
    history.encoding = {
        "unlimited_dims": {"time"} & set(history.dims),
        "source": str(path.absolute()),
    }
    return history
