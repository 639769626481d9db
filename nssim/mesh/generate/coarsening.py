"""A coarser mesh of the domain of a given one."""

import numpy as np

from nssim.mesh.generate.diagram import Degenerate
from nssim.mesh.generate.domain import Boundary, Frame
from nssim.mesh.generate.lloyd import relax
from nssim.mesh.generate.plane import as_points, crosses, curve_order, cycles, successors
from nssim.mesh.generate.tessellation import tessellate
from nssim.mesh.polygons import Mesh
from nssim.support.arrays import Bools

_LLOYD_STEPS = 6


def _boundary(mesh: Mesh) -> tuple[Boundary, dict[str, Bools]] | None:
    """The mesh's loops, less the vertices at which nothing changes, and the segments that carry each label."""
    edges = mesh.boundary_edges
    tail, head = mesh.edges[edges].T
    if len(np.unique(tail)) < len(tail):
        return None
    leaving = np.empty(len(mesh.points), dtype=np.int64)
    leaving[tail] = np.arange(len(tail))
    order, loop = cycles(leaving[head])
    actual = as_points(mesh.points[tail])
    frame = Frame.around(actual)
    loop = (loop - loop[actual.real.argmin()]) % (loop.max() + 1)
    order = order[np.argsort(loop[order], kind="stable")]
    edges, actual, loop = edges[order], actual[order], loop[order]

    following = successors(loop)
    behind = (actual[following] - actual) / frame.extent
    ahead = behind[following]
    noise = 1e-15 * (1 + abs(frame.centre) / frame.extent) * np.abs(ahead + behind)
    changes = np.abs(crosses(behind, ahead)) > 1e-9 * np.abs(ahead * behind) + noise
    changes |= (ahead * behind.conj()).real <= 0
    labels = {name: np.isin(edges, own) for name, own in mesh.boundaries.items()}
    for on in labels.values():
        changes |= on != on[following]
    kept = np.sort(following[changes])
    if np.bincount(loop[kept], minlength=loop[-1] + 1).min() < 3:
        return None
    boundary = Boundary(frame, frame.normalised(actual[kept]), actual[kept], loop[kept], kept < 0)
    return (
        (boundary, {name: on[kept] for name, on in labels.items()})
        if boundary.shape.is_valid
        else None
    )


def coarsen(mesh: Mesh, factor: float) -> Mesh | None:
    """Voronoi cells on the domain of `mesh`, with its labels and its grading, about `factor` times fewer.

    None if the boundary touches itself, as it does along a wall of no thickness.
    """
    if (found := _boundary(mesh)) is None:
        return None
    boundary, labels = found
    centroids = boundary.frame.normalised(as_points(mesh.centroids))
    widths = np.sqrt(mesh.areas * factor) / boundary.frame.extent
    random = np.random.default_rng(0)
    centroids += (
        1e-3 * widths * np.exp(2j * np.pi * random.random(mesh.cells))
    )  # Grids are full of ties.
    order = curve_order(centroids)
    if (inside := boundary.contains(centroids[order])).any():
        order = order[inside]
    count = min(max(1, round(mesh.cells / factor)), len(order))
    starts = np.arange(count) * len(order) // count
    runs = np.diff(starts, append=len(order))
    seeds, widths = (
        centroids[order[starts + runs // 2]],
        np.add.reduceat(widths[order], starts) / runs,
    )
    try:
        seeds = relax(boundary, seeds, boundary.contains(seeds), lambda _: widths, _LLOYD_STEPS)
        coarse = tessellate(boundary, seeds, widths, None, labels, random)
    except Degenerate:
        return None
    return Mesh(coarse.points, coarse.offsets, coarse.vertices, coarse.labels, mesh.aliases)
