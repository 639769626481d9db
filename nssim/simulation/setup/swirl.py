"""From the `swirl` keys of a case to the scalar that is the velocity round the axis."""

from dataclasses import replace

import numpy as np

from nssim.case.expressions import Expression
from nssim.case.graph import apply
from nssim.case.schema import Case
from nssim.case.scope import Scope
from nssim.case.values import Value
from nssim.mesh.polygons import Mesh
from nssim.physics.boundaries.boundary import Boundary
from nssim.physics.boundaries.scalar_boundary import ScalarBoundary
from nssim.physics.conditions import Periodic
from nssim.physics.data.manufactured import Calculus
from nssim.physics.equations import Equations
from nssim.physics.flow import Flow
from nssim.physics.scalar import Exchange, GivenValue, Scalar, ScalarCondition
from nssim.physics.state import SWIRL
from nssim.simulation.setup.boundaries import find_name
from nssim.support.arrays import Floats, Ints
from nssim.support.errors import InputError
from nssim.support.functions import ZERO
from nssim.support.messages import warn
from nssim.vem.space import along_edges

_JUMP = 1e-3
"""Swirls that differ by more than this share of the largest do not meet."""


def swirl_keys(case: Case) -> list[str]:
    tables = {"initial": case.initial, "exact": case.exact}
    named = {f"boundary.{name}": table for name, table in (case.boundary or {}).items()}
    pairs = [*named.items(), *tables.items()]
    return [f"{key}.swirl" for key, table in pairs if table and table.swirl is not None]


def _speed(scope: Scope, value: Value, key: str) -> Expression:
    """The expression of a swirl. A vortex is circulation over radius, so 0 / 0 means its limit."""
    return Expression(apply("derived", scope.graph(value, key)), key)


def _conditions(
    flow: Flow, case: Case, scope: Scope, mesh: Mesh, *, is_known: bool
) -> dict[str, ScalarCondition]:
    """The swirl's conditions: free of stress on slip walls and outflows, else zero or exact."""
    conditions: dict[str, ScalarCondition] = {
        name: Exchange()
        for name, kind in flow.conditions.items()
        if kind.prescribes == "normal" or (kind.is_open and not is_known)
    }
    for written, table in (case.boundary or {}).items():
        key = f"boundary.{written}.swirl"
        name = find_name(mesh, written, key)
        condition = flow.conditions.get(name, flow.elsewhere)
        if table.swirl is not None and isinstance(condition, Periodic):
            raise InputError(f"{key}: is periodic, so it takes no value. Remove it.")
        if table.swirl is not None and not condition.has_friction:
            conditions[name] = GivenValue(_speed(scope, table.swirl, key))
    return conditions


def with_swirl(flow: Flow, case: Case, scope: Scope, mesh: Mesh) -> Flow:
    """The flow with its swirl as the first scalar; unchanged if the case gives none."""
    keys = swirl_keys(case)
    if keys and not flow.axis:
        raise InputError(f'{keys[0]}: needs an axis to turn round. Add mesh.axis = "x" or "y".')
    if flow.axis and SWIRL in flow.scalars:
        raise InputError(f"scalar.{SWIRL}: with mesh.axis that name is taken. Choose another.")
    if not keys:
        return flow
    if case.exact and case.exact.swirl is None:
        raise InputError(f"exact.swirl: is missing, although the case has {keys[0]}. Add it.")
    swirl = Scalar(
        diffusivity=0.0,
        conditions=_conditions(flow, case, scope, mesh, is_known=bool(case.exact)),
        elsewhere=GivenValue(ZERO),
        is_carried=flow.convection != "none",
    )
    if case.exact:
        duration = scope.positive(case.time.end, "time.end") if case.time else None
        value = _speed(scope, case.exact.swirl, "exact.swirl")
        exact = Calculus(value.key, mesh.extent, duration).exact_scalar(value)
        swirl = replace(
            swirl, exact=exact, elsewhere=GivenValue(value), initial=value if duration else None
        )
    if case.initial and case.initial.swirl is not None:
        swirl = replace(swirl, initial=_speed(scope, case.initial.swirl, "initial.swirl"))
    return replace(flow, scalars={SWIRL: swirl, **flow.scalars})


def jumps_at_ends(boundary: Boundary, wall: Ints, times: list[float]) -> Floats:
    """(n, 2) the ends of a wall at which the swirl jumps, so that its torque has no limit."""
    mesh = boundary.mesh
    swirl = ScalarBoundary(boundary, SWIRL)
    ends = np.array([0.0, 1.0])
    values = np.full((len(times), len(mesh.edges), 2), np.nan)
    for _, edges, condition in swirl.stretches:
        if isinstance(condition, GivenValue) and len(
            held := np.intersect1d(edges, swirl.given_edges)
        ):
            at = condition.value.at(*along_edges(boundary.geometry, held, ends))
            values[:, held] = [at(time) for time in times]
    edges = swirl.given_edges
    following = boundary.outline.following[edges]
    jumps = np.abs(values[:, edges, 1] - values[:, following, 0])
    is_jump = (jumps > _JUMP * np.abs(values[:, edges]).max(initial=0.0)).any(axis=0)
    # Where both sides of a jump belong to the wall, their torques cancel.
    bounding = edges[is_jump & (np.isin(edges, wall) != np.isin(following, wall))]
    return mesh.points[mesh.edges[bounding, 1]]


def warn_of_unbounded_torques(boundary: Boundary, case: Case, times: list[float]) -> None:
    for name in (case.output.forces or []) if boundary.flow.has_swirl else ():
        wall = boundary.mesh.boundaries[find_name(boundary.mesh, name, "output.forces")]
        for x, y in jumps_at_ends(boundary, wall, times)[:1]:
            warn(
                f"output.forces: the swirl jumps at x = {x:g}, y = {y:g}, so the torque on "
                f"'{name}' grows without limit as the mesh is refined. Smooth the jump, or leave "
                'a gap there with type = "slip".'
            )


def check_steady_swirl(equations: Equations) -> None:
    """Refuse a steady swirl if nothing resists a rigid rotation."""
    boundary, flow = equations.boundary, equations.flow
    if not flow.has_swirl or flow.has_drag:
        return
    swirl = equations.scalars[SWIRL].boundary
    held = np.setdiff1d(swirl.given_edges, boundary.axis_edges)
    has_friction = any(patch.condition.has_friction for patch in boundary.patches)
    if not (len(held) or swirl.open_values or has_friction):
        raise InputError(
            "boundary: nothing holds the swirl back, so no steady flow is singled out. "
            "Give some boundary a wall or a swirl."
        )
