"""Finding the regions that a case's tables name."""

from collections.abc import Mapping
from itertools import combinations
from typing import TypeVar

import numpy as np

from nssim.case.schema import Case
from nssim.mesh.polygons import Mesh
from nssim.support.errors import InputError, suggest

T = TypeVar("T")


def find_region(mesh: Mesh, name: str, key: str) -> str:
    """The mesh's own name for a region that the user gave by name or tag."""
    found = name if name in mesh.regions else mesh.region_aliases.get(name)
    if found is None:
        advice = suggest(name, mesh.regions) if mesh.regions else "It has none."
        raise InputError(
            f"{key}: the mesh has no region '{name}'. {advice} Draw one with [[mesh.region]], or "
            "tag the cells of a mesh file."
        )
    return found


def by_region(mesh: Mesh, tables: Mapping[str, T] | None, key: str) -> dict[str, tuple[str, T]]:
    """By the mesh's names, each table's key and the table. Their regions must not overlap."""
    found = [
        (find_region(mesh, name, f"{key}.{name}"), (f"{key}.{name}", table))
        for name, table in sorted((tables or {}).items())
    ]
    for (one, (first, _)), (other, (second, _)) in combinations(found, 2):
        if shared := len(np.intersect1d(mesh.regions[one], mesh.regions[other])):
            raise InputError(
                f"{first}, {second}: both describe the same {shared} cells. Remove one."
            )
    return dict(found)


def solids_of(mesh: Mesh, case: Case) -> tuple[str, ...]:
    tables = by_region(mesh, case.region, "region")
    return tuple(name for name, (_, table) in tables.items() if table.type == "solid")
