"""Telling the user what a case is taken to mean, where that may not be what they meant."""

import numpy as np

from nssim.case.expressions import Expression
from nssim.case.schema import Case
from nssim.case.scope import Scope
from nssim.physics.boundaries.boundary import Boundary
from nssim.physics.conditions import Outflow, Velocity
from nssim.physics.data.manufactured import Manufactured
from nssim.simulation.checks.flow_checks import inner_points
from nssim.simulation.setup.boundaries import find_name, where_of
from nssim.support.arrays import Floats
from nssim.support.functions import Function, Vector
from nssim.support.messages import warn

_NO_FORCE = 1e-6
"""A derived force below this share of the equation's terms is round-off."""

HYDROSTATIC_MISMATCH = 0.01
"""An outlet gets a warning if its pressure misses this share of the hydrostatic rise along it."""

_LOST_FLUX = 2e-3
"""The share of an inlet's flux that the edges' ends may lose or add without a warning."""

_ALONG = (np.arange(200) + 0.5) / 200


def derived_force(
    case: Case, manufactured: Manufactured, force: Vector, boundary: Boundary, times: list[float]
) -> list[str]:
    """A note on the force that is added so that the exact solution solves the equations.

    It is a warning if the case also states a problem of its own, which that force then changes.
    """
    x, y = inner_points(boundary.mesh, boundary.axis)
    size = max(np.hypot(force[0](x, y, time), force[1](x, y, time)).max() for time in times)
    terms = max(manufactured.largest_term(boundary.flow.viscosity, x, y, time) for time in times)
    if size <= _NO_FORCE * terms:
        return []
    text = (
        f"[exact] does not solve the equations by itself, so a force of up to {size:.3g} was "
        "derived from it and added. To test it without, set fluid.force = [0, 0]."
    )
    tables = (case.boundary or {}).values()
    stated = any(table.kind in ("wall", "slip") or table.velocity is not None for table in tables)
    if stated or (case.time and case.initial and case.initial.velocity is not None):
        warn(text)
        return []
    return [text]


def warn_of_time(functions: list[Function]) -> None:
    """Warn of data that depend on time, in a steady case."""
    keys = [
        function.key
        for function in functions
        if isinstance(function, Expression) and not function.steady
    ]
    keys = [key for key in dict.fromkeys(keys) if not key.startswith("exact (")]
    if keys:
        warn(
            f"{', '.join(keys)}: depends on t, which is 0 in a case without a [time] table. "
            "Add one to follow the flow in time."
        )


def hydrostatic(gravity: Floats, density: float | None) -> str:
    """The expression of the pressure that bears a uniform force."""
    weights = gravity * (density or 1.0)
    terms = [f"{weight:.10g}*{axis}" for weight, axis in zip(weights, "xy", strict=True) if weight]
    return " + ".join(terms).replace("+ -", "- ")


def warn_of_gravity(boundary: Boundary, density: float | None, time: float) -> None:
    """Warn of an open boundary whose pressure is not hydrostatic, so fluid pours out below."""
    x, y = inner_points(boundary.mesh, boundary.axis)
    force = np.array([part(x, y, time) for part in boundary.flow.force])
    if np.ptp(force, axis=1).any() or not force.any():
        return
    gravity = force[:, 0] - boundary.periodic_directions @ force[:, 0]
    middle = np.array([0.25, 0.75])
    for patch in boundary.patches:
        if not isinstance(patch.condition, Outflow) or patch.condition.exact:
            continue
        head = (patch.mesh.points_on(patch.edges, middle) - patch.mesh.centroids[0]) @ gravity
        surplus = patch.condition.pressure_on(patch, middle)(time) - head
        sloping = np.ptp(head) > 1e-9 * np.hypot(*gravity) * patch.mesh.extent
        if sloping and np.ptp(surplus) > HYDROSTATIC_MISMATCH * np.ptp(head):
            warn(
                f"boundary.{patch.name}: its pressure does not rise with depth as the fluid's "
                "weight makes it rise inside, so fluid pours out below and is drawn in above. If "
                f'the fluid goes on beyond it, give it the hydrostatic pressure = "'
                f'{hydrostatic(gravity, density)}", plus any constant.'
            )


def warn_of_cut_inlets(case: Case, scope: Scope, boundary: Boundary, time: float) -> None:
    """Warn of a `where` that ends inside an edge, which changes the flux of an inlet."""
    mesh = boundary.geometry
    outline = boundary.outline
    for written, table in (case.boundary or {}).items():
        if table.where is None or table.velocity is None:
            continue
        name = find_name(mesh, written, f"boundary.{written}")
        condition = boundary.flow.conditions[name]
        assert isinstance(condition, Velocity)
        edges = mesh.boundaries[name]
        around = np.unique([edges, outline.preceding[edges], outline.following[edges]])
        x, y = mesh.points_on(around, _ALONG).transpose(2, 0, 1).copy()
        parts = [
            component.unchecked(x, y, time)
            for component in condition.velocity
            if isinstance(component, Expression)
        ]
        fluxes = np.nan_to_num(np.vecdot(np.stack(parts, axis=-1), mesh.normals_on(around, _ALONG)))
        fluxes /= len(_ALONG)
        inside = where_of(scope, written, table).unchecked(x, y) != 0
        taken = np.isin(around, edges)
        inside[~taken & (inside.mean(axis=1) < 0.02)] = False  # The user's allowance for round-off
        wanted = fluxes[inside].sum()
        given = fluxes[taken].sum()
        if (
            abs(given - wanted)
            > _LOST_FLUX * np.abs(fluxes[inside]).sum() + 1e-9 * np.abs(parts).max() * mesh.h
        ):
            warn(
                f"boundary.{written}.where: ends inside edges of the mesh, so the flux there is "
                f"{abs(given):.4g} instead of {abs(wanted):.4g}. Put vertices at its ends, or give "
                "a flow_rate."
            )
