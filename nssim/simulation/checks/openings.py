"""The warning of a pressure on an open boundary that fights buoyancy."""

import numpy as np

from nssim.physics.boundaries.boundary import Boundary, Patch
from nssim.physics.boundaries.scalar_boundary import ScalarBoundary, inlets
from nssim.physics.conditions import Outflow
from nssim.physics.data.hydrostatics import has_default_pressure
from nssim.simulation.checks.assumptions import HYDROSTATIC_MISMATCH, hydrostatic
from nssim.support.arrays import Floats
from nssim.support.functions import Vector
from nssim.support.messages import warn

_ROUND_OFF = 1e-9
"""The round-off of weights that cancel, relative to their sizes."""

_PROBES = np.array([0.25, 0.5, 0.75])


def _values_beyond(patch: Patch, scalar: ScalarBoundary, times: list[float]) -> Floats:
    """(edges, 3) the least, a typical and the greatest value outside, at the last time.

    Where none is given, it may be any with which fluid enters.
    """
    boundary = scalar.whole
    entries = np.union1d(inlets(boundary, times), boundary.open_edges)
    bounds = np.full((len(patch.edges), 3), scalar.level)
    if len(entering := scalar.outside_on(entries, times)):
        bounds[:] = entering.min(), scalar.outside_on(entries, times[-1:]).mean(), entering.max()
    for edges, value in scalar.outside:
        if len(rows := np.flatnonzero(np.isin(patch.edges, edges))):
            bounds[rows] = np.sort(value(*patch.places(_PROBES, rows), times[-1]))
    return bounds


def _forces_beyond(
    patch: Patch, weights: list[tuple[Vector, ScalarBoundary]], times: list[float]
) -> Floats:
    """(parts, edges, 3, 2) the force, and each scalar's buoyancy at its `_values_beyond`."""
    x, y = patch.places(_PROBES[1:2])
    parts = [(patch.flow.force, np.ones((len(patch.edges), 3)))]
    parts += [(force, _values_beyond(patch, scalar, times)) for force, scalar in weights]
    return np.array(
        [
            values[..., None] * np.stack([part(x, y, times[-1]) for part in force], axis=-1)
            for force, values in parts
        ]
    )


def warn_of_given_pressures(
    boundary: Boundary,
    weights: list[tuple[Vector, ScalarBoundary]],
    density: float | None,
    times: list[float],
) -> None:
    """Warn of each open boundary whose pressure no fluid at rest beyond it could have."""
    for patch in boundary.patches:
        condition = patch.condition
        if not isinstance(condition, Outflow) or condition.exact or has_default_pressure(patch):
            continue
        parts = _forces_beyond(patch, weights, times)
        parts -= parts @ boundary.periodic_directions
        steps = np.diff(patch.mesh.points_on(patch.edges, _PROBES[::2]), axis=1)
        low, typical, high = np.sort(np.vecdot(parts, steps), axis=-1).sum(axis=0).T
        rises = np.diff(condition.pressure_on(patch, _PROBES[::2])(times[-1]))[:, 0]
        missed = np.abs(rises - np.clip(rises, low, high)).sum()
        if len(patch.edges) == len(boundary.open_edges):
            # All that enters leaves here, so it cannot be lighter, or heavier, at every height.
            surplus = rises - typical
            missed = max(missed, len(surplus) * max(surplus.min(), -surplus.max()))
        head = np.maximum(-low, high).sum()
        noise = _ROUND_OFF * np.abs(parts).max()
        if head <= noise * boundary.mesh.extent or missed <= HYDROSTATIC_MISMATCH * head:
            continue
        remedy = 'give it type = "outflow" and no pressure'
        forces = parts.sum(axis=0).reshape(-1, 2)
        if np.ptp(forces, axis=0).max() <= noise:
            remedy += f', or pressure = "{hydrostatic(forces[0], density)}" plus any constant'
        warn(
            f"boundary.{patch.name}: its pressure does not rise with depth as the weight of the "
            "fluid beyond it would make it rise, which drives a current in and out. If that fluid "
            f"is at rest, {remedy}."
        )
