"""A light view of history.nc for the summary, from the file itself or from its Dataset."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from nssim.store import netcdf
from nssim.store.streams import stored_records
from nssim.support.arrays import Floats

if TYPE_CHECKING:
    import xarray


class History(NamedTuple):
    """The last record of a run's history, with access to the earlier ones on demand.

    Attributes:
        last: the finite numbers of the last record.
        long_names: the label of every variable along time.
        read: gives all records of some variables.
    """

    attributes: Mapping[str, Any]
    last: dict[str, float]
    long_names: dict[str, str]
    read: Callable[[list[str]], dict[str, Floats]]

    def by_suffix(self, prefix: str) -> dict[str, float]:
        """The last values of the variables that start with `prefix`, by the rest of the name."""
        return {
            name.removeprefix(prefix): value
            for name, value in self.last.items()
            if name.startswith(prefix)
        }


def _finite_numbers(record: Mapping[str, Any]) -> dict[str, float]:
    return {
        name: float(value)
        for name, value in record.items()
        if np.ndim(value) == 0 and np.isfinite(value)
    }


def history_of_dataset(dataset: "xarray.Dataset") -> History:
    variables = {
        str(name): variable
        for name, variable in dataset.variables.items()
        if variable.dims[:1] == ("time",)
    }
    last = {name: variable.values[-1] for name, variable in variables.items() if variable.size}
    return History(
        dataset.attrs,
        _finite_numbers(last),
        {name: variable.attrs.get("long_name", name) for name, variable in variables.items()},
        lambda names: {name: variables[name].values.astype(float) for name in names},
    )


def history_of_file(path: Path) -> History:
    """Read history.nc without xarray, whose import takes longer than a small run."""
    with path.open("rb") as file:
        header = netcdf.read_header(file)
        layout = header.record_type
        file.seek(header.record_start + max(header.records - 1, 0) * layout.itemsize)
        records = np.frombuffer(file.read(min(header.records, 1) * layout.itemsize), layout)
    stored = layout.names or ()

    def read(names: list[str]) -> dict[str, Floats]:
        parts = [
            {name: chunk[name].astype(float) for name in names}
            for chunk in stored_records(path, header.records)
        ]
        return {name: np.concatenate([part[name] for part in parts]) for name in names}

    return History(
        header.attributes,
        _finite_numbers({name: record[name] for record in records for name in stored}),
        {name: header.entries[name].attributes.get("long_name", name) for name in stored},
        read,
    )
