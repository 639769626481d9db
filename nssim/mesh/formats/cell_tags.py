"""Regions from the tags that files give their cells, and back."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from nssim.mesh.formats.common import by_tag, is_whole, tags_for
from nssim.mesh.formats.tag_arrays import words_of
from nssim.mesh.polygons import Mesh
from nssim.mesh.raw import RawMesh, listed
from nssim.mesh.regions import region_numbers
from nssim.support.arrays import Ints

FURTHER = "region:"
"""Before a tag, the name of an array that is 1 on the cells of a region that overlaps others."""

_KNOWN = ("region", "gmsh:physical", "cellentityids", "medit:ref")
"""The names that nssim, meshio and Gmsh give the array of tags. In these, 0 is no tag."""

_LIKELY = (
    "region",
    "subdomain",
    "material",
    "physical",
    "zone",
    "marker",
    "label",
    "tag",
    "celltag",
    "elemtag",
    "meshtag",
    "attribute",
    "ref",
    "reference",
    "domain",
)
"""Words of other names, the most telling first. Each may end in `s`, `id` or `ids`."""

_OF_OTHER_THINGS = {"boundary", "facet", "edge", "vtk"}
"""An array with one of these words in its name tags no regions."""

_MOST_UNDER_ANY_NAME = 64
"""Different values of an array of integers whose name says nothing."""

_MOST_REGIONS = 10_000
"""More tags than this are numbers of another kind, such as those of the cells themselves."""


def set_regions(
    raw: RawMesh, tags: Any, names: Mapping[int, str] | None = None, cells: Ints | None = None
) -> None:
    """A region for each of the `tags`, which belong to `cells` or else to all in turn."""
    if len(np.unique(tags)) > _MOST_REGIONS:
        raw.notes.add(f"Took no regions, as the cells have over {_MOST_REGIONS:,} different tags.")
        return
    cells = np.arange(len(tags)) if cells is None else cells
    raw.regions, raw.region_aliases = by_tag(cells, tags.astype(np.int64), names or {})


def set_nonzero_regions(raw: RawMesh, tags: Any, names: Mapping[int, str] | None = None) -> None:
    """As `set_regions`, where 0 is no tag."""
    set_regions(raw, tags[tags != 0], names, np.flatnonzero(tags))


def rank_of(name: str) -> int | None:
    """How surely an array of this name holds the tags of regions: 0 is best, None not at all."""
    if name.lower() in _KNOWN:
        return _KNOWN.index(name.lower())
    words = words_of(name).split()
    if _OF_OTHER_THINGS.intersection(words):
        return None
    for rank, word in enumerate(_LIKELY, len(_KNOWN)):
        if any(word + ending in words for ending in ("", "s", "id", "ids")):
            return rank
    return None


def may_hold_regions(name: str) -> bool:
    return name.startswith(FURTHER) or rank_of(name) is not None


def _looks_like_tags(name: str, values: Any) -> bool:
    if values.dtype.kind not in "iu" or _OF_OTHER_THINGS.intersection(words_of(name).split()):
        return False
    return len(np.unique(values)) <= min(_MOST_UNDER_ANY_NAME, max(len(values) - 1, 2))


def set_regions_from_arrays(
    raw: RawMesh, arrays: Mapping[str, Any], names: Mapping[int, str]
) -> None:
    """From the likeliest of some arrays with a value for each cell."""
    ranks = {
        name: len(_KNOWN) + len(_LIKELY) if rank is None else rank
        for name, values in arrays.items()
        if not name.startswith(FURTHER)
        if (rank := rank_of(name)) is not None or _looks_like_tags(name, values)
        if is_whole(values).all()
    }
    if not ranks:
        return
    chosen = min(ranks, key=ranks.__getitem__)
    tags = arrays[chosen].astype(np.int64)
    is_known = chosen.lower() in _KNOWN
    # Gmsh writes -1 for no group.
    cells = [np.flatnonzero(tags > 0 if is_known or not tags.any() else tags >= 0)]
    found = [tags[cells[0]]]
    for name, values in arrays.items():
        tag = name.removeprefix(FURTHER)
        if name.startswith(FURTHER) and tag.isdecimal() and len(tag) < 10:
            cells.append(np.flatnonzero(values == 1))
            found.append(np.full(len(cells[-1]), int(tag)))
    set_regions(raw, np.concatenate(found), names, np.concatenate(cells))
    rivals = [repr(name) for name in ranks if not np.array_equal(arrays[name], tags)]
    if rivals and raw.regions and not is_known:
        raw.notes.add(
            f"Took the regions from '{chosen}', not from {listed(rivals)}. To choose another "
            "array, call it 'region'."
        )


def region_arrays(mesh: Mesh) -> tuple[dict[str, Ints], dict[int, str]]:
    """The inverse of `set_regions_from_arrays`: arrays on the cells, and the names of tags."""
    if not mesh.regions:
        return {}, {}
    tags = tags_for(mesh.regions, mesh.region_aliases)
    arrays = {"region": np.array([0, *(tags[name] for name in mesh.regions)])[region_numbers(mesh)]}
    for name, cells in mesh.regions.items():
        if (arrays["region"][cells] != tags[name]).any():
            arrays[f"{FURTHER}{tags[name]}"] = np.bincount(cells, minlength=mesh.cells)
    return arrays, {tag: name for name, tag in tags.items() if name != str(tag)}
