"""Refusing data that are not finite or cannot be met, before any work is done on them."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager

import numpy as np

from nssim.case.expressions import Expression
from nssim.case.schema import NO_FLUID, Case
from nssim.mesh.axis import Axis
from nssim.mesh.polygons import Mesh
from nssim.physics.boundaries.boundary import Boundary
from nssim.physics.boundaries.constraints import Constraints, Imbalance
from nssim.physics.boundaries.rigid_motions import free_motions
from nssim.physics.conditions import Patch, Periodic, Slip
from nssim.physics.equations import Equations
from nssim.physics.state import VELOCITY
from nssim.support.arrays import Floats, Ints
from nssim.support.errors import InputError
from nssim.support.functions import Function

_CHECKED_POINTS = 4000
_ACROSS = 1e-2
"""The share of a sliding wall's velocity that may cross its edges, which stand for a curve."""
_NET_FORCE = 1e-4
"""The share of a force that may be left over in the mean, as the error of its quadrature."""


def _sample_of(count: int) -> slice:
    return slice(None, None, 1 + count // _CHECKED_POINTS)


def inner_points(mesh: Mesh, axis: Axis) -> tuple[Floats, Floats]:
    """A sample of points in the fluid, away from the vertices, where data may be singular."""
    edges = np.arange(len(mesh.edges))[_sample_of(len(mesh.edges))]
    edges = edges[~axis.contains_edges(mesh, edges)]
    middles = mesh.points_on(edges, np.array([0.5]))[:, 0]
    x, y = (middles - 1e-7 * mesh.edge_normals[edges]).T.copy()
    return x, y


def check_finite(
    mesh: Mesh, functions: Iterable[Function], times: list[float], edges: Ints | None = None
) -> None:
    """Refuse data that are not finite on `edges`, or else on the boundary and some other edges."""
    if edges is None:
        others = np.arange(len(mesh.edges))[_sample_of(len(mesh.edges))]
        edges = np.concatenate([mesh.boundary_edges, others])
    x, y = mesh.points[mesh.edges[edges]].transpose(2, 0, 1).copy()
    for function in functions:
        if isinstance(function, Expression) and not function.zero:
            function.refuse_poles(x, y, times[-1])
            values = function.at(x, y)
            for time in times[: 1 if function.steady else None]:
                values(time)


@contextmanager
def naming_imbalance() -> Iterator[None]:
    """Put the keys of the boundaries at fault before the message."""
    try:
        yield
    except Imbalance as error:
        keys = [f"boundary.{name}" if name else "exact.velocity" for name in error.names]
        raise InputError(f"{', '.join(keys)}: {error}") from None


def check_materials(boundary: Boundary, case: Case) -> None:
    flow, mesh = boundary.flow, boundary.mesh
    if (
        case.fluid.viscosity == NO_FLUID
        and "none" not in (case.parameters or {})
        and boundary.patches
    ):
        raise InputError("fluid: is missing, and not all is solid. Add a [fluid] table.")
    is_wet = boundary.is_wet[mesh.cells_at(boundary.all_twins)]
    if (is_wet[:, 0] != is_wet[:, 1]).any():
        raise InputError(
            "mesh.periodic: a solid on one side faces fluid on the other. Let the solid cross "
            "both, or move it away from them."
        )
    wetted = {patch.name for patch in boundary.patches}
    for name, condition in flow.conditions.items():
        if name not in wetted and not all(part.zero for part in condition.data()):
            raise InputError(f"boundary.{name}: lies in a solid, where nothing flows. Remove it.")
    has_friction_or_rate = any(
        condition.has_friction or (isinstance(condition, Periodic) and condition.flow_rate)
        for condition in flow.conditions.values()
    )
    if case.solver.method == "classic" and (flow.laws or flow.solids or has_friction_or_rate):
        raise InputError(
            'solver.method: "classic" takes no solids, porous regions, varying viscosities, '
            "reactions, slip lengths or periodic flow rates. Remove solver.method."
        )


def _check_sliding(patch: Patch, times: list[float]) -> None:
    """Refuse a wall with a slip length that does not move along itself."""
    assert isinstance(patch.condition, Slip)
    x, y = patch.places(np.array([0.5]))
    normals = patch.geometry.normals_on(patch.edges, np.array([0.5]))
    for time in times:
        velocity = np.stack([part(x, y, time) for part in patch.condition.velocity], axis=-1)
        across = np.abs(np.vecdot(velocity, normals)).sum()
        if across > _ACROSS * np.vecdot(*np.linalg.norm([velocity, normals], axis=3)).sum():
            raise InputError(
                f"boundary.{patch.name}.velocity: crosses the wall, which a wall with a "
                "slip_length forbids. Give a velocity along it, or remove the slip_length."
            )


def check_boundary(boundary: Boundary, times: list[float], *, steady: bool) -> None:
    for patch in boundary.patches:
        if patch.name:
            check_finite(boundary.mesh, patch.condition.data(), times, patch.edges)
        if isinstance(patch.condition, Slip) and patch.condition.has_friction:
            _check_sliding(patch, times)
    constraints = Constraints(boundary)
    with naming_imbalance():
        for time in times:
            constraints.values(time)
    has_flow_rate = any(
        isinstance(condition, Periodic) and condition.flow_rate
        for condition in boundary.flow.conditions.values()
    )
    if (
        steady
        and (has_flow_rate or not boundary.closed)
        and len(free_motions(boundary, constraints))
    ):
        raise InputError(
            "boundary: nothing holds the fluid back, so no steady flow is singled out. "
            "Give some boundary a wall or a velocity."
        )


def check_steady_force(equations: Equations) -> None:
    """Refuse a force along a motion that nothing resists, which has no steady flow."""
    motions = equations.free_motions
    load = equations.problem(0.0).load[VELOCITY] if len(motions) else np.zeros(0)
    if (
        len(motions)
        and (np.abs(motions @ load) > _NET_FORCE * np.abs(motions) @ np.abs(load)).any()
    ):
        raise InputError(
            "fluid.force: speeds the fluid up for ever, since no wall holds it back, so there is "
            "no steady flow. Add a wall or a hole, take out the force's mean, "
            "or add a [time] table."
        )
