"""A run's modes.nc, opened for reading, but only while it belongs to the run's flow."""

import hashlib
import os

import numpy as np
import xarray

from nssim.post.files import read_history
from nssim.post.result import Result
from nssim.store import modes as stored
from nssim.store.directory import shell_quoted
from nssim.store.modes import MODES
from nssim.support.errors import InputError
from nssim.support.messages import warn

MODE_PARTS = {"real": "real part", "imag": "imaginary part"}
"""The endings of a mode's variables, and their meaning."""
POORLY_RESOLVED = 0.002
"""The `hidden_share` above which an eigenvalue may be out by a percent, as in a wake."""


def flow_digest(result: Result) -> str:
    """A hash that tells a steady flow from any other, even the same one solved more closely."""
    digest = hashlib.sha256(str(result.fields.attrs.get("run")).encode())
    for name in sorted(map(str, result.fields.data_vars)):
        if name.endswith("_coefficients"):
            digest.update(result.fields[name].values.astype("<f8").tobytes())
    return digest.hexdigest()[:16]


def read_modes(result: Result) -> xarray.Dataset:
    """Load modes.nc into memory. It is refused if missing, damaged or of another flow."""
    path = result.path / MODES
    remedy = f"Compute them with `nssim stability {shell_quoted(result.path)}`."
    if not os.path.exists(path):
        raise InputError(f"{result.path}: has no modes. {remedy}")
    stored.refuse_to_replace(path)
    content = stored.read(path)
    if content is None:
        raise InputError(f"{path}: is damaged, so its modes are lost. {remedy}")
    if content[1].get("flow") != flow_digest(result):
        raise InputError(f"{path}: holds the modes of another flow than the present one. {remedy}")
    return read_history(path)


def modes_if_any(result: Result) -> xarray.Dataset | None:
    """The run's modes. None if it has none or, after a warning, if they cannot be used."""
    if not os.path.exists(result.path / MODES):
        return None
    try:
        return read_modes(result)
    except InputError as error:
        warn(str(error))
        return None


def describe_mode(modes: xarray.Dataset, number: int) -> str:
    mode = modes.sel(mode=number)
    frequency = float(mode["angular_frequency"])
    turning = f"angular frequency {frequency:.4g}" if frequency else "not oscillating"
    return f"growth rate {float(mode['growth_rate']):.4g}, {turning}"


class ModeResult(Result):
    """A mode with the interface of a run, so that it can be sampled, drawn and exported.

    Snapshot 0 is its real part. Snapshot 1 is its imaginary part, if it oscillates.

    Args:
        frames: if not 0, an oscillating mode has this many snapshots over one period instead,
            without its growth.
    """

    def __init__(self, result: Result, modes: xarray.Dataset, number: int, frames: int = 0) -> None:
        count = modes.sizes["mode"]
        if not 1 <= number <= count:
            raise InputError(
                f"there is no mode {number} in {result.path / MODES}. Its modes are numbered from "
                f"1, the least stable, to {count}."
            )
        mode = modes.sel(mode=number, drop=True)
        frequency = float(mode["angular_frequency"])
        times = np.arange(len(MODE_PARTS) if frequency else 1, dtype=float)
        phases = np.array([1, -1j])[: len(times)]
        if frames and frequency:
            times = np.arange(frames) * (2 * np.pi / frequency / frames)
            phases = np.exp(1j * frequency * times)
        self.path = result.path
        self.fields = result.fields.drop_dims("time").assign_coords(time=times)
        self.history = xarray.Dataset(coords={"time": times}, attrs=result.history.attrs)
        self.finished = True
        for name in _field_names(modes):
            real = mode[f"{name}_real"]
            values = np.multiply.outer(phases, real.values + 1j * mode[f"{name}_imag"].values)
            self.fields[name] = ("time", *real.dims), values.real


def _field_names(modes: xarray.Dataset) -> list[str]:
    names = map(str, modes.data_vars)
    return [name.removesuffix("_real") for name in names if name.endswith("_real")]
