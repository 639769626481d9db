"""Regions: named sets of cells, which may overlap."""

from collections.abc import Iterable, Mapping

import numpy as np

from nssim.mesh.polygons import Mesh
from nssim.support.arrays import Ints, ranges


def inherited_regions(regions: Mapping[str, Ints], parents: Ints) -> dict[str, Ints]:
    """The regions of new cells, from their sorted `parents`. Empty regions are dropped."""
    found = {}
    for name, cells in regions.items():
        first, stop = np.searchsorted(parents, np.unique(cells) + np.arange(2)[:, None])
        found[name] = ranges(first, stop - first)
    return {name: cells for name, cells in found.items() if len(cells)}


def aliases_of(aliases: Mapping[str, str], names: Mapping[str, Ints]) -> dict[str, str]:
    """The aliases that stand for one of `names`, and are not names themselves."""
    return {tag: name for tag, name in aliases.items() if name in names and tag not in names}


def region_numbers(mesh: Mesh) -> Ints:
    """(cells,) the number of each cell's region from 1, or 0. Of several, the smallest counts."""
    numbers = np.zeros(mesh.cells, dtype=np.int64)
    members = list(mesh.regions.values())
    for place in np.argsort([-mesh.areas[cells].sum() for cells in members], kind="stable"):
        numbers[members[place]] = place + 1
    return numbers


def memberships(mesh: Mesh, names: Iterable[str]) -> Ints:
    """(cells,) a code that cells share if they lie in the same named regions; 0 for none."""
    kinds = np.zeros(mesh.cells, dtype=np.int64)
    unused = 1
    for name in names:
        cells = mesh.regions[name]
        distinct, kind = np.unique(kinds[cells], return_inverse=True)
        kinds[cells] = unused + kind
        unused += len(distinct)
    return kinds
