"""The cell widths that regions ask for, and the share of the cells that each compartment gets."""

from collections.abc import Sequence

import numpy as np

from nssim.mesh.generate.cells.boundary import BoundaryPolygons
from nssim.mesh.generate.domain import Domain
from nssim.mesh.generate.plane import as_pairs
from nssim.mesh.generate.shapes.pieces import Piece, polygon_of
from nssim.mesh.generate.sizes.shape_features import CELLS_PER_TURN, Sources
from nssim.mesh.generate.sizes.size_field import SizeField, Zone
from nssim.mesh.generate.subdomains.compartments import Compartment
from nssim.mesh.generate.subdomains.regions import Region
from nssim.support import limits
from nssim.support.arrays import Floats
from nssim.support.errors import InputError

_FEWEST_ROUND_A_REGION = 8
_CELLS_ROUND_A_POCKET = 4
"""The cells round a compartment in no region, such as the space between three touching circles."""

_SAMPLES_PER_SIDE = 16


def grade_to_regions(
    sizing: SizeField,
    domain: Domain,
    compartments: Sequence[Compartment],
    regions: Sequence[Region],
    outlines: Sequence[Sequence[Piece]],
    cells: int | None,
) -> None:
    """Refine `sizing` round each compartment as round a hole, and to the sizes of the regions."""
    import shapely

    frame = domain.frame
    boundaries = [compartment.boundary() for compartment in compartments]
    sized = {region.name for region in regions if region.size}
    sources, zones = [], []
    for compartment, boundary in zip(compartments, boundaries, strict=True):
        count = _FEWEST_ROUND_A_REGION if compartment.region in sized else CELLS_PER_TURN
        count = count if compartment.region else _CELLS_ROUND_A_POCKET
        shared = compartment.shared[boundary.piece]
        widths = np.full(shared.sum(), boundary.perimeters[0] / min(count, cells or count))
        sources.append(Sources(boundary.points[shared], boundary.ends[shared], widths))
    tree = shapely.STRtree([boundary.shape for boundary in boundaries])
    for region, outline in zip(regions, outlines, strict=True):
        if region.size is None:
            continue
        shape = shapely.polygons(as_pairs(frame.normalised(polygon_of(outline))))
        near = [n for n in tree.query(shape) if compartments[n].region == region.name]
        for part in shapely.get_parts(shapely.intersection(shape, tree.geometries[near])):
            if part.area == 0:
                continue
            width = region.size / frame.extent
            if cells is not None:
                width = max(width, np.sqrt(part.area / cells), part.length / cells)
            elif (needed := part.area / max(width, 1e-100) ** 2) > limits.CELLS:
                raise InputError(
                    f"{region.key} size: this gives about {needed:.3g} cells, above the limit of "
                    f"{limits.CELLS:,}. Give a larger size, in the units of the domain."
                )
            shapely.prepare(part)
            zones.append(Zone(part, width))
            for ring in shapely.get_rings(part):
                points = shapely.get_coordinates(ring) @ np.array([1, 1j])
                sources.append(Sources(points[:-1], points[1:], np.full(len(points) - 1, width)))
    sizing.add_zones(zones, Sources.union(*sources))
    sizing.grade_to(list(zip(boundaries, compartments, strict=True)))


def cells_along(boundary: BoundaryPolygons, sizing: SizeField) -> float:
    """The number of cells in one row along a compartment that is thinner than they are wide."""
    steps = (np.arange(_SAMPLES_PER_SIDE) + 0.5) / _SAMPLES_PER_SIDE
    points = boundary.points[:, None] + steps * (boundary.ends - boundary.points)[:, None]
    densities = 1 / sizing(points.ravel()).reshape(points.shape)
    return float(boundary.lengths @ densities.mean(axis=1)) / 2 - 1


def apportion(needs: Floats, total: int | None) -> list[int]:
    """Whole numbers of at least 1, in proportion to `needs`. They add up to `total` if they can."""
    if total is None:
        return [max(round(need), 1) for need in needs.tolist()]
    spare = np.maximum(needs * total / needs.sum() - 1, 1e-9)
    reached = np.rint(np.cumsum(spare) * max(total - len(needs), 0) / spare.sum())
    return (1 + np.diff(reached, prepend=0)).astype(int).tolist()  # type: ignore[no-any-return]
