"""Rigid motions that no boundary resists, as in a periodic box or a disc with a slip wall."""

import numpy as np

from nssim.physics.boundaries.boundary import Boundary
from nssim.physics.boundaries.constraints import Constraints
from nssim.support.arrays import Floats

_FREE = 1e-6
"""A motion that crosses the walls at less than this share of its speed is free."""


def free_motions(boundary: Boundary, constraints: Constraints) -> Floats:
    """(n, 3) a, b and c of each motion `(a - c y, b + c x)` that meets every condition.

    x and y are taken from the mean of the mesh's points, over its extent.
    """
    has_friction = boundary.flow.has_drag or any(
        patch.condition.has_friction for patch in boundary.patches
    )
    if has_friction or not (boundary.patches and constraints.tangents.any(axis=1).all()):
        return np.empty((0, 3))
    mesh = boundary.mesh
    edges = [patch.edges for patch in boundary.prescribing("normal")]
    ends = (mesh.points[mesh.edges[np.concatenate([np.empty(0, int), *edges])]]) - mesh.points.mean(
        axis=0
    )
    x, y = ends.transpose(2, 0, 1) / mesh.extent
    stream_functions = np.stack([y, -x, -(x**2 + y**2) / 2], axis=-1)
    lengths = np.hypot(np.diff(x), np.diff(y))
    crossing = np.diff(stream_functions, axis=1)[:, 0] / lengths
    squares = crossing.T @ crossing / max(len(crossing), 1)
    if len(boundary.twins) or not boundary.closed:
        squares[2, 2] += 1.0  # A rotation does not repeat, and is not free of traction.
    if boundary.axis:
        squares[[boundary.axis.radial, 2], [boundary.axis.radial, 2]] += 1.0
    sizes, motions = np.linalg.eigh(squares)
    return motions[:, sizes < _FREE**2].T


def motion_at(boundary: Boundary, motion: Floats, x: Floats, y: Floats) -> tuple[Floats, Floats]:
    """The velocity of one of `free_motions`."""
    mesh = boundary.mesh
    middle = mesh.points.mean(axis=0)
    spin = motion[2] / mesh.extent
    return motion[0] - spin * (y - middle[1]), motion[1] + spin * (x - middle[0])


def has_driven_motion(boundary: Boundary, constraints: Constraints) -> bool:
    """Whether an open boundary, the force or a buoyancy may push along one of `free_motions`."""
    flow = boundary.flow
    forces = [flow.force, *filter(None, (scalar.buoyancy for scalar in flow.scalars.values()))]
    forces += [*flow.region_forces.values()]
    forces += filter(None, (patch.condition.given_traction for patch in boundary.patches))
    x, y = boundary.mesh.centroids.T.copy()
    for motion in free_motions(boundary, constraints):
        velocity = motion_at(boundary, motion, x, y)
        for force in forces:
            values = [part(x, y) for part in force]
            work = np.abs(values[0] * velocity[0] + values[1] * velocity[1]).max()
            if work > _FREE * np.hypot(*values).max():
                return True
            pairs = zip(force, velocity, strict=True)
            if any(not part.steady and np.abs(speed).max() > _FREE for part, speed in pairs):
                return True
    return not boundary.closed
