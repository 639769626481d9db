"""Making a mesh a half section, and refusing what has no meaning about its axis."""

from dataclasses import replace

import numpy as np

from nssim.case.schema import Case
from nssim.mesh.axis import Axis
from nssim.mesh.polygons import Mesh
from nssim.physics.boundaries.boundary import Boundary
from nssim.physics.conditions import Slip, Velocity
from nssim.physics.scalar import Exchange
from nssim.physics.state import SWIRL
from nssim.simulation.setup.boundaries import find_name
from nssim.support.arrays import Floats, Ints
from nssim.support.errors import InputError
from nssim.support.functions import Function

_TOUCHING = 1e-6
"""A vertex within this share of its shortest edge from the axis lies on it."""

_ZERO = 1e-6
"""Data on the axis that are below this share of their largest value vanish there."""

_FRACTIONS = np.linspace(0, 1, 9)


def axis_of(case: Case) -> Axis:
    return Axis(case.mesh.axis or "")


def half_section(mesh: Mesh, axis: Axis) -> Mesh:
    """The mesh with vertices that miss the axis by round-off moved onto it. None may cross it."""
    if not axis:
        return mesh
    shortest = np.full(len(mesh.points), np.inf)
    np.minimum.at(shortest, mesh.edges, np.hypot(*mesh.edge_normals.T)[:, None])
    points = mesh.points.copy()
    radii = points[:, axis.radial]
    radii[np.abs(radii) <= _TOUCHING * shortest] = 0.0
    mesh = replace(mesh, points=points)
    edges = mesh.boundary_edges
    least = mesh.points_on(edges, _FRACTIONS)[..., axis.radial].min(axis=1)
    if (least < -_TOUCHING * np.hypot(*mesh.edge_normals[edges].T)).any():
        across = "xy"[axis.radial]
        raise InputError(
            f"mesh.axis: the domain reaches {across} = {least.min():g}, across the {axis.name} "
            f"axis. Give only the half section, with {across} >= 0."
        )
    return mesh


def _lies_on_axis(boundary: Boundary, name: str) -> bool:
    return bool(boundary.axis.contains_edges(boundary.mesh, boundary.mesh.boundaries[name]).all())


def _refuse_conditions(boundary: Boundary, case: Case) -> None:
    mesh = boundary.mesh
    tables = {
        f"boundary.{name}": name
        for name, table in (case.boundary or {}).items()
        if table.model_dump(exclude_none=True, exclude={"where"}) not in ({}, {"type": "slip"})
    }
    for scalar, table in (case.scalar or {}).items():
        for name in table.boundary or {}:
            key = f"scalar.{scalar}.boundary.{name}"
            condition = boundary.flow.scalars[scalar].conditions[find_name(mesh, name, key)]
            if not (isinstance(condition, Exchange) and all(part.zero for part in condition)):
                tables[key] = name
    for key, name in tables.items():
        if _lies_on_axis(boundary, find_name(mesh, name, key)):
            raise InputError(
                f"{key}: lies on the axis, which takes no condition. Remove it. For a thin rod or "
                "wire, let the mesh begin at its radius."
            )
    for name in case.output.forces or []:
        if _lies_on_axis(boundary, find_name(mesh, name, "output.forces")):
            raise InputError(
                f"output.forces: '{name}' lies on the axis, and bears none. Remove it."
            )


def _refuse_references(axis: Axis, case: Case) -> None:
    if case.output.pivot is not None:
        raise InputError(f"output.pivot: torques are about the {axis.name} axis. Remove it.")
    if case.output.reference and case.output.reference.angle:
        raise InputError(f"output.reference.angle: the drag is along {axis.name}. Remove it.")
    if case.solver.method == "classic":
        raise InputError('solver.method: "classic" does not go with mesh.axis. Remove it.')


def _refuse_periods_across(boundary: Boundary) -> None:
    axis = boundary.axis
    radii = boundary.mesh.points[boundary.mesh.edges[boundary.all_twins]][..., axis.radial]
    if (np.abs(radii[:, 0] - radii[:, 1, ::-1]) > _TOUCHING * boundary.mesh.extent).any():
        raise InputError(
            f"mesh.periodic: a flow about the {axis.name} axis can repeat only along it. Join the "
            f"sides that differ in {axis.name} alone."
        )


def _largest(function: Function, points: Floats, times: list[float]) -> float:
    x, y = points.reshape(-1, 2).T.copy()
    return max(np.abs(function(x, y, time)).max(initial=0.0) for time in times)


def _refuse_nonzero_on_axis(
    key: str, parts: list[Function], points: Floats, axis: Axis, times: list[float], advice: str
) -> None:
    """Refuse unless the first of the `parts` vanishes at the points that lie on the axis."""
    there = _largest(parts[0], points[points[..., axis.radial] == 0], times)
    if there and there > _ZERO * max(_largest(part, points, times) for part in parts):
        raise InputError(f"{key}: {advice}")


def _refuse_forces_across(boundary: Boundary, case: Case, times: list[float]) -> None:
    axis, flow, mesh = boundary.axis, boundary.flow, boundary.mesh
    forces = [("fluid.force", flow.force, mesh.points)] if case.fluid.force is not None else []
    forces += [
        (f"scalar.{name}.buoyancy", scalar.buoyancy, mesh.points)
        for name, scalar in flow.scalars.items()
        if scalar.buoyancy
    ]
    advice = (
        f"has a part along {'xy'[axis.radial]}, across the axis. A round flow cannot have gravity "
        f"there: turn it along {axis.name}, or choose the other mesh.axis. A force away from the "
        "axis must vary with the radius, and vanish on the axis."
    )
    for key, force, points in forces:
        radial = force[axis.radial]
        _refuse_nonzero_on_axis(key, [radial, force[axis.axial]], points, axis, times, advice)
        x, y = points.T.copy()
        values = [radial(x, y, time) for time in times]
        if np.any(values) and not np.ptp(values, axis=1).any():
            raise InputError(f"{key}: {advice}")


def _refuse_motion_on_axis(boundary: Boundary, case: Case, times: list[float]) -> None:
    axis, mesh = boundary.axis, boundary.mesh

    def points_of(edges: Ints) -> Floats:
        return mesh.points_on(edges, _FRACTIONS)

    across = (
        f"is not zero along {'xy'[axis.radial]} on the axis, where fluid can only move along it."
    )
    turning = "is not zero on the axis. It is a speed: give the angular velocity times the radius."
    for patch in boundary.patches:
        if isinstance(patch.condition, Velocity | Slip):
            key = f"boundary.{patch.name}.velocity" if patch.name else "exact.velocity"
            parts = [patch.condition.velocity[way] for way in (axis.radial, axis.axial)]
            advice = f"{across} Let that part vanish there."
            _refuse_nonzero_on_axis(key, parts, points_of(patch.edges), axis, times, advice)
    if not boundary.flow.has_swirl:
        return
    swirl = boundary.flow.scalars[SWIRL]
    for name, condition in swirl.conditions.items():
        points = points_of(mesh.boundaries[name])
        _refuse_nonzero_on_axis(
            f"boundary.{name}.swirl", [condition[0]], points, axis, times, turning
        )
    if swirl.exact:
        _refuse_nonzero_on_axis(
            "exact.swirl", [swirl.exact.value], mesh.points, axis, times, turning
        )
    if swirl.initial:
        _refuse_nonzero_on_axis(
            "initial.swirl", [swirl.initial], mesh.points, axis, times[:1], turning
        )


def check_axis(boundary: Boundary, case: Case, times: list[float]) -> None:
    if boundary.axis:
        _refuse_references(boundary.axis, case)
        _refuse_conditions(boundary, case)
        _refuse_periods_across(boundary)
        _refuse_forces_across(boundary, case, times)
        _refuse_motion_on_axis(boundary, case, times)
