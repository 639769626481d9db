"""Choosing, among the arrays on the line cells of a file, the one that holds boundary tags."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from nssim.mesh.formats.common import is_whole
from nssim.mesh.raw import Notes, short_list
from nssim.support.arrays import Ints

_KNOWN_NAMES = (
    "boundary",
    "gmsh:physical",
    "cellentityids",
    "medit:ref",
    "su2:tag",
    "name_to_read",
)
"""The names that nssim, meshio, Gmsh and the FEniCS tutorials give the array of tags."""

_LIKELY_PATTERNS = (
    "boundar",
    "physical",
    "marker",
    "label",
    r"\b(cell|facet|edge|mesh)?tags?\b",
    r"\bref(erence)?s?\b",
    "entity",
    "attribute",
    "material",
)
"""Patterns for words that suggest an array of tags, the likeliest first."""


def words_of(name: str) -> str:
    """The words of a name, in lower case and with spaces between them."""
    return " ".join(re.findall(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+", name)).lower()


def _rank(name: str) -> int | None:
    if name.lower() in _KNOWN_NAMES:
        return _KNOWN_NAMES.index(name.lower())
    words = words_of(name)
    ranks = (
        rank
        for rank, pattern in enumerate(_LIKELY_PATTERNS, len(_KNOWN_NAMES))
        if re.search(pattern, words)
    )
    return next(ranks, None)


def boundary_tags(arrays: Mapping[str, Any], notes: Notes, *, any_name: bool) -> Ints | None:
    """The likeliest array of whole numbers, with a warning if that is a guess.

    Args:
        arrays: by name, a value for each line.
        any_name: the lines are there only to carry tags, so any name will do.
    """
    tags = {
        name: values.astype(np.int64)
        for name, values in arrays.items()
        if values.dtype.kind in "iu" or is_whole(values).all()
    }
    ranks = {name: rank for name in tags if (rank := _rank(name)) is not None}
    names = sorted(ranks, key=ranks.__getitem__) or (list(tags) if any_name else [])
    remedy = "Call the array of boundary tags 'boundary'."
    if not names:
        if varying := [repr(name) for name, values in tags.items() if np.ptp(values)]:
            notes.warn(f"Took no boundary tags from {short_list(varying)}. {remedy}")
        return None
    chosen = names[0]
    alternatives = [repr(name) for name in names if not np.array_equal(tags[name], tags[chosen])]
    if alternatives and chosen.lower() not in _KNOWN_NAMES:
        notes.warn(
            f"Took the boundary tags from '{chosen}', not from {short_list(alternatives)}. {remedy}"
        )
    return tags[chosen]
