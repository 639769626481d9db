"""Pairs the pieces of a contour's periodic sides with their images."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from nssim.mesh.generate.plane import Points, extent_of, format_point
from nssim.mesh.generate.shapes.pieces import Contour
from nssim.mesh.periodic import check_names
from nssim.support.arrays import Ints
from nssim.support.errors import InputError

_MATCH = 2e-4
"""A piece matches its image if the gap is below this share of the extent of their side.

Tabulated parameters of the same curve differ by a part of this.
"""

_COMPARED_AT = np.linspace(0, 1, 17)


def with_twins(contour: Contour, pairs: Sequence[tuple[str, str]]) -> Contour:
    """The contour with the pieces of each pair of sides matched, and made exact translates."""
    if not pairs:
        return contour
    check_names(pairs, contour.labels)
    twins = np.concatenate([_twins(contour, first, second) for first, second in pairs])
    pieces = list(contour.pieces)
    for one, other in twins:
        image = pieces[one].reversed()
        image = image.moved(1, pieces[other].start - image.start)
        image = image.between(pieces[other].start, pieces[other].end)
        pieces[other] = replace(image, name=pieces[other].name)
    return replace(contour, pieces=pieces, twins=twins)


def _sample_points(contour: Contour, pieces: Ints) -> Points:
    return contour.at(pieces, np.tile(_COMPARED_AT, (len(pieces), 1)))


def _twins(contour: Contour, first: str, second: str) -> Ints:
    pieces, images = contour.labels[first], contour.labels[second]
    here, there = _sample_points(contour, pieces), _sample_points(contour, images)[:, ::-1]
    there = there - (there.mean() - here.mean())
    nearest = np.abs(here.mean(axis=1)[:, None] - there.mean(axis=1)).argmin(axis=1)
    gaps = np.abs(there[nearest] - here)
    if len(pieces) != len(images) or gaps.max() > _MATCH * extent_of(here):
        counts = f" They have {len(pieces)} and {len(images)} pieces."
        raise InputError(
            f"'{first}' and '{second}' do not differ by a translation: laid on each other, they "
            f"leave a gap of {gaps.max():.3g} at {format_point(here.flat[gaps.argmax()])}."
            f"{counts if len(pieces) != len(images) else ''} Pair opposite sides of the same "
            "shape and length."
        )
    return np.column_stack([pieces, images[nearest]])
