"""The case that a run's files hold, and the values of its expressions."""

from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from nssim.case.case_files import parse_toml
from nssim.case.schema import Case
from nssim.case.scope import Scope
from nssim.mesh.axis import Axis
from nssim.mesh.polygons import Mesh
from nssim.physics.state import SWIRL
from nssim.store.directory import RunDirectory
from nssim.support.arrays import Bools, Floats


class StoredCase:
    """The case of a stored run, read back from the attributes of its output files.

    Args:
        attributes: of fields.nc or history.nc.

    Attributes:
        tables: as the case file had them. A Python function has become a placeholder.
        density: None if pressures and forces are over the density.
    """

    def __init__(self, directory: Path, attributes: Mapping[str, Any]) -> None:
        self._directory = directory
        self._attributes = attributes
        self.tables: dict[str, Any] = parse_toml(attributes["case"])
        self.density: float | None = attributes.get("density")

    @property
    def scalars(self) -> list[str]:
        """The names of the case's scalars and, in a round flow, of the swirl that it may have."""
        return [*[SWIRL] * bool(self.axis), *self.tables.get("scalar", {})]

    @property
    def axis(self) -> Axis:
        return Axis(self.tables.get("mesh", {}).get("axis") or "")

    @property
    def solids(self) -> list[str]:
        """The solid regions, by name or by tag."""
        regions = self.tables.get("region", {})
        return [name for name, table in regions.items() if table.get("type") == "solid"]

    def solid_cells(self, mesh: Mesh, closed_to: str | None = None) -> Bools:
        """(cells,) whether each cell is in a solid.

        If `closed_to` names a scalar, only the solids that it does not enter count.
        """
        entered = self.tables.get("scalar", {}).get(closed_to, {}).get("region", {})
        solid, is_open = (
            mesh.in_regions(mesh.region_aliases.get(name, name) for name in names)
            for names in (self.solids, entered)
        )
        return solid & ~is_open

    @property
    def periodic_pairs(self) -> list[list[str]]:
        """The pairs of periodic boundaries, by name or by tag."""
        pairs = np.array(self.tables.get("mesh", {}).get("periodic", []), dtype=str)
        return pairs.reshape(-1, 2).tolist()

    @property
    def is_closed(self) -> bool:
        """Whether no outflow sets the level of the pressure."""
        return not any(
            table.get("type") == "outflow" or "pressure" in table or "backflow" in table
            for table in self.tables.get("boundary", {}).values()
        )

    def stress_label(self, label: str) -> str:
        return label if self.density else f"{label}, over the density"

    @cached_property
    def scope(self) -> Scope:
        """Evaluates expressions of the parameters, the fluid, the scalars and `[tables]`."""
        tables = {key: self.tables.get(key) for key in ("parameters", "tables")}
        tables["scalar"] = {name: {"diffusivity": 1} for name in self.scalars}
        tables["region"] = {name: {"type": "solid"} for name in self.solids}
        if fluid := self.tables.get("fluid"):
            tables["fluid"] = {key: value for key, value in fluid.items() if key != "force"}
        scope = Scope(Case(mesh={"cells": 1}, **tables), self._table_rows())
        scope.h = float(self._attributes["h"])
        return scope

    def _table_rows(self) -> dict[str, Floats]:
        """The rows of `[tables]`, from a checkpoint: their files may have moved or changed."""
        if self.tables.get("tables"):
            for _, checkpoint in RunDirectory(self._directory).intact_checkpoints():
                return checkpoint.contents.tables
        return {}
