"""The part of a large domain that is worth drawing: a small body and its wake."""

import numpy as np

from nssim.mesh.axis import PLANE, Axis
from nssim.mesh.boundary import BoundaryWalk
from nssim.mesh.polygons import Mesh
from nssim.post.flow import PiecewiseFlow
from nssim.post.walls import at_rest, off_axis
from nssim.support.arrays import Floats, Ints

Box = tuple[float, float, float, float]
"""x0, x1, y0, y1."""

_SMALL = 10.0
"""A body is framed if the domain is this many times as wide, in its narrower direction."""
_SLENDER = 0.1
"""A thinner body counts as this thick, over its length."""
_WAKE = 0.25
"""The least vorticity of a wake, in units of the greatest speed over the body's thickness."""
_LONGEST_WAKE = 12.0
"""The greatest length of wake that is shown, in thicknesses of the body."""


def _holes(mesh: Mesh, axis: Axis) -> Ints:
    """The edges of the inner boundaries, and of the notches in an axis."""
    edges = off_axis(mesh, axis, mesh.boundary_edges)
    starts = mesh.points[mesh.edges[edges, 0]]
    outermost = np.argmax(starts[:, axis.radial]) if axis else np.argmin(starts[:, 0])
    inner = [edges[run] for run in BoundaryWalk(mesh).runs(edges) if outermost not in run]
    return np.concatenate([edges[:0], *inner])


def _corners_if_small(mesh: Mesh, edges: Ints) -> Floats | None:
    """(2, 2) the lower left and the upper right corner of a body; None unless it is small."""
    if not len(edges):
        return None
    points = mesh.points_on(edges, np.linspace(0, 1, 3)).reshape(-1, 2)
    x0, x1, y0, y1 = mesh.bounds
    if _SMALL * np.ptp(points, axis=0).max() > min(x1 - x0, y1 - y0):
        return None
    return np.array([points.min(axis=0), points.max(axis=0)])


def _thickness(body: Floats) -> float:
    sides = body[1] - body[0]
    return float(max(sides.min(), _SLENDER * sides.max()))


def _box_around(mesh: Mesh, body: Floats, wake: Floats) -> Box:
    thickness = _thickness(body)
    margin = thickness + 0.4 * (body[1] - body[0]).max()
    points = np.concatenate([body[:1] - margin, body[1:] + margin, wake])
    x0, x1, y0, y1 = mesh.bounds
    left, bottom = np.maximum(points.min(axis=0), [x0, y0]).tolist()
    right, top = np.minimum(points.max(axis=0), [x1, y1]).tolist()
    return left, right, bottom, top


def box_around_small_holes(mesh: Mesh, axis: Axis = PLANE) -> Box | None:
    body = _corners_if_small(mesh, _holes(mesh, axis))
    return None if body is None else _box_around(mesh, body, np.empty((0, 2)))


def box_around_body_and_wake(
    mesh: Mesh, flow: PiecewiseFlow, vorticity: Floats, axis: Axis
) -> Box | None:
    """A box round a small body and its wake, or None if the whole domain matters.

    The body is all that is solid or, where the fluid streams between distant walls, the holes.
    `vorticity` has a value for each cell.
    """
    traces = flow.velocity.traces
    edges = off_axis(mesh, axis, mesh.boundary_edges)
    holes = _holes(mesh, axis)
    body = _corners_if_small(mesh, np.union1d(holes, edges[at_rest(traces, edges)]))
    speed = np.abs(traces).max()
    through = np.vecdot(traces[edges].mean(axis=1), mesh.edge_normals[edges])
    if body is None and np.abs(through).sum() > 1e-3 * speed * mesh.extent:
        body = _corners_if_small(mesh, holes)
    if body is None:
        return None
    thickness = _thickness(body)
    distances = np.linalg.norm(mesh.centroids - np.clip(mesh.centroids, *body), axis=1)
    wake = (np.abs(vorticity) > _WAKE * speed / thickness) & (distances < _LONGEST_WAKE * thickness)
    centres = mesh.centroids[wake]
    return _box_around(mesh, body, np.concatenate([centres - thickness, centres + thickness]))
