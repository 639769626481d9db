"""Regions from the tags that files give their cells, and back."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from nssim.mesh.formats.common import group_by_tag, is_whole, tags_for
from nssim.mesh.formats.tag_arrays import words_of
from nssim.mesh.polygons import Mesh
from nssim.mesh.raw import RawMesh, short_list
from nssim.mesh.regions import region_numbers
from nssim.support.arrays import Ints

_OVERLAP_PREFIX = "region:"
"""With a tag after it, names an array that is 1 on the cells of a region that overlaps others."""

_KNOWN_NAMES = ("region", "gmsh:physical", "cellentityids", "medit:ref")
"""The names that nssim, meshio and Gmsh give the array of tags. In these, 0 is no tag."""

_LIKELY_WORDS = (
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
"""Words that suggest an array of tags, the likeliest first. Each may end in `s`, `id` or `ids`."""

_EXCLUDED_WORDS = {"boundary", "facet", "edge", "vtk"}
"""An array with one of these words in its name tags no regions."""

_MOST_GUESSED_TAGS = 64
"""An integer array whose name gives no hint is taken for tags only up to this many values."""

_MOST_REGIONS = 10_000
"""More tags than this are numbers of another kind, such as those of the cells themselves."""


def set_regions(
    raw: RawMesh, tags: Any, names: Mapping[int, str] | None = None, cells: Ints | None = None
) -> None:
    """Make a region for each tag. `tags` has one for each of `cells`; by default, every cell."""
    if len(np.unique(tags)) > _MOST_REGIONS:
        raw.notes.add(f"Took no regions, as the cells have over {_MOST_REGIONS:,} different tags.")
        return
    cells = np.arange(len(tags)) if cells is None else cells
    raw.regions, raw.region_aliases = group_by_tag(cells, tags.astype(np.int64), names or {})


def set_nonzero_regions(raw: RawMesh, tags: Any, names: Mapping[int, str] | None = None) -> None:
    """As `set_regions`, where 0 is no tag."""
    set_regions(raw, tags[tags != 0], names, np.flatnonzero(tags))


def region_name_rank(name: str) -> int | None:
    """Rank a name by how surely its array holds region tags: 0 is best, None not at all."""
    if name.lower() in _KNOWN_NAMES:
        return _KNOWN_NAMES.index(name.lower())
    words = words_of(name).split()
    if _EXCLUDED_WORDS.intersection(words):
        return None
    for rank, word in enumerate(_LIKELY_WORDS, len(_KNOWN_NAMES)):
        if any(word + ending in words for ending in ("", "s", "id", "ids")):
            return rank
    return None


def may_hold_regions(name: str) -> bool:
    return name.startswith(_OVERLAP_PREFIX) or region_name_rank(name) is not None


def _looks_like_tags(name: str, values: Any) -> bool:
    if values.dtype.kind not in "iu" or _EXCLUDED_WORDS.intersection(words_of(name).split()):
        return False
    return len(np.unique(values)) <= min(_MOST_GUESSED_TAGS, max(len(values) - 1, 2))


def set_regions_from_arrays(
    raw: RawMesh, arrays: Mapping[str, Any], names: Mapping[int, str]
) -> None:
    """Set the regions from whichever of the arrays on the cells most likely holds their tags."""
    ranks = {
        name: len(_KNOWN_NAMES) + len(_LIKELY_WORDS) if rank is None else rank
        for name, values in arrays.items()
        if not name.startswith(_OVERLAP_PREFIX)
        if (rank := region_name_rank(name)) is not None or _looks_like_tags(name, values)
        if is_whole(values).all()
    }
    if not ranks:
        return
    chosen = min(ranks, key=ranks.__getitem__)
    tags = arrays[chosen].astype(np.int64)
    is_known = chosen.lower() in _KNOWN_NAMES
    # Gmsh writes -1 for no group.
    cells = [np.flatnonzero(tags > 0 if is_known or not tags.any() else tags >= 0)]
    cell_tags = [tags[cells[0]]]
    for name, values in arrays.items():
        tag = name.removeprefix(_OVERLAP_PREFIX)
        if name.startswith(_OVERLAP_PREFIX) and tag.isdecimal() and len(tag) < 10:
            cells.append(np.flatnonzero(values == 1))
            cell_tags.append(np.full(len(cells[-1]), int(tag)))
    set_regions(raw, np.concatenate(cell_tags), names, np.concatenate(cells))
    alternatives = [repr(name) for name in ranks if not np.array_equal(arrays[name], tags)]
    if alternatives and raw.regions and not is_known:
        raw.notes.add(
            f"Took the regions from '{chosen}', not from {short_list(alternatives)}. To choose "
            "another array, call it 'region'."
        )


def region_arrays(mesh: Mesh) -> tuple[dict[str, Ints], dict[int, str]]:
    """The inverse of `set_regions_from_arrays`: arrays on the cells, and the names of tags."""
    if not mesh.regions:
        return {}, {}
    tags = tags_for(mesh.regions, mesh.region_aliases)
    arrays = {"region": np.array([0, *(tags[name] for name in mesh.regions)])[region_numbers(mesh)]}
    for name, cells in mesh.regions.items():
        if (arrays["region"][cells] != tags[name]).any():
            arrays[f"{_OVERLAP_PREFIX}{tags[name]}"] = np.bincount(cells, minlength=mesh.cells)
    return arrays, {tag: name for name, tag in tags.items() if name != str(tag)}
