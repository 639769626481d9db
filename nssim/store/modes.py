"""Small NetCDF files that are written whole: modes.nc, and the records of a search for an onset."""

import io
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from nssim._version import __version__
from nssim.store import netcdf
from nssim.store.files import FORMAT_VERSION, library_attributes, publish, refuse_newer
from nssim.support.errors import InputError

MODES = "modes.nc"
ONSET = "onset.nc"
MOST_MODES = 200

Content = tuple[dict[str, netcdf.Variable], dict[str, Any]]
"""Variables and attributes."""


def write(path: Path, variables: Mapping[str, netcdf.Variable], about: Mapping[str, Any]) -> None:
    versions = {"format_version": FORMAT_VERSION, "nssim_version": __version__}
    publish(path, netcdf.encode(variables, {"Conventions": "CF-1.11", **about, **versions}))


def read(path: Path) -> Content | None:
    """A file's variables and attributes, or None if it is missing or damaged."""
    try:
        data = path.read_bytes()
        header = netcdf.read_header(io.BytesIO(data))
        variables = header.fixed_variables(data)
    except (OSError, ValueError, netcdf.DamagedFile):
        return None
    refuse_newer(path, header.attributes)
    return variables, header.attributes


def is_foreign(path: Path) -> bool:
    """Whether `path` exists, but was not written by nssim."""
    if not os.path.exists(path):
        return False
    try:
        with path.open("rb") as file:
            attributes = netcdf.read_attributes(file)
    except (OSError, netcdf.DamagedFile):
        attributes = library_attributes(path)
    return "nssim_version" not in attributes


def refuse_to_replace(path: Path) -> None:
    if is_foreign(path):
        raise InputError(
            f"{path}: is damaged or was not written by nssim, which would replace it. Move it away."
        )
