"""A flow problem, before any mesh size or order is chosen."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from nssim.mesh.polygons import Mesh
from nssim.support.arrays import Ints
from nssim.support.functions import REST, ZERO, Function, Vector
from nssim.vem.forms import Convection


@dataclass(frozen=True)
class Condition:
    """A boundary condition; the default is a wall.

    An outflow has `nu du/dn - p n = nu gradient n - pressure n`, where `gradient` is empty or holds
    du/dx, du/dy, dv/dx and dv/dy of an exact solution.
    """

    kind: Literal["velocity", "slip", "outflow"] = "velocity"
    velocity: Vector = REST
    pressure: Function = ZERO
    gradient: tuple[Function, ...] = ()


@dataclass(frozen=True)
class Flow:
    """`conditions` go by the names of the mesh's boundaries and must not overlap; `elsewhere` has the rest."""

    viscosity: float
    convection: Convection = "convective"
    force: Vector = REST
    conditions: Mapping[str, Condition] = field(default_factory=dict)
    elsewhere: Condition = field(default_factory=Condition)

    def parts(self, mesh: Mesh, kind: str) -> list[tuple[str, Ints, Condition]]:
        """Name, edges and condition of each part of the boundary of one kind, in the order of the names."""
        parts = [
            (name, mesh.boundaries[name], self.conditions[name]) for name in sorted(self.conditions)
        ]
        listed = np.concatenate([np.empty(0, dtype=np.int64), *(edges for _, edges, _ in parts)])
        parts.append(("", np.setdiff1d(mesh.boundary_edges, listed), self.elsewhere))
        return [part for part in parts if part[2].kind == kind and len(part[1])]
