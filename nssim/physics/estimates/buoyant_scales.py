"""The scales of a flow that buoyancy drives."""

import math

import numpy as np

from nssim.physics.equations import Equations
from nssim.physics.estimates.scales import FlowScales
from nssim.physics.state import VELOCITY, State
from nssim.physics.terms.base import Resistance, greatest, least
from nssim.support.arrays import Floats

_STOKES_EIGENVALUE = 40.0
"""About the least eigenvalue of the Stokes operator, times the square of the width."""

_LEAST_SPREAD = 1e-4
"""The least range of a scalar, as a share of its largest value, so round-off drives nothing."""

_AT_REST = 1e-4
"""A speed below this share of `buoyant_speed` is only the error of a fluid at rest."""

_LEAST_CRITICAL_RAYLEIGH = 657.0
"""The critical Rayleigh number of a layer between two slip planes. Walls only raise it."""

_ROUND_OFF = 1e-12
"""The round-off of a residual, relative to its diagonal times the field's largest value."""


def only_conducts(equations: Equations, name: str, field: Floats) -> bool:
    """Whether a steady scalar is uniform or that of fluid at rest, and so suggests no flow."""
    transport = equations.scalars[name]
    problem = equations.problem(0.0).without_transport()
    state = equations.admissible({name: field}, 0.0)
    rows = transport.boundary.free_unknowns(len(field)) + 1
    residual = np.bincount(rows, equations.residual_of(name, problem, state))[1:]
    diagonal = np.bincount(rows, FlowScales(equations).diagonal(problem, state, name))[1:]
    allowed = _ROUND_OFF * np.abs(field).max()
    return bool(
        min(np.ptp(transport.space.nodal(field)), np.abs(residual / diagonal).max()) <= allowed
    )


def _resistance(equations: Equations, name: str, state: State, time: float = 0.0) -> Resistance:
    return equations.resistance(name, equations.problem(time), state)


def _friction_speed(equations: Equations, state: State, time: float) -> float:
    """The speed above which inertia resists a flow through the domain more than all else does."""
    width = equations.boundary.width
    viscosity, drag, _ = _resistance(equations, VELOCITY, state, time)
    return greatest(_STOKES_EIGENVALUE * viscosity / width + drag * width)


def buoyant_speed(equations: Equations, state: State, time: float) -> float:
    """About the speed at which the heaviest fluid would sink through the lightest."""
    if not equations.buoyant:
        return 0.0
    width = equations.boundary.width
    acceleration = 0.0
    for name, buoyancy in equations.buoyant.items():
        values = equations.scalars[name].space.nodal(state[name])
        spread = max(np.ptp(values), _LEAST_SPREAD * np.abs(values).max())
        acceleration += buoyancy.strength(time) * spread
    falling = math.sqrt(acceleration * width)
    return falling**2 / (falling + _friction_speed(equations, state, time))


def growth_time(equations: Equations, state: State) -> float:
    """About the shortest time in which a disturbance of a steady state can grow."""
    width = equations.boundary.width
    speed = buoyant_speed(equations, state, 0.0) + equations.top_speed(state)
    return float(width / (speed or _friction_speed(equations, state, 0.0)))


def peclet_number(equations: Equations, state: State) -> float:
    """The largest Peclet or Reynolds number among the coupled scalars and the velocity."""
    names = [*equations.coupled, *[VELOCITY] * (equations.flow.convection != "none")]
    diffusivities = [least(_resistance(equations, name, state).diffusivity) for name in names]
    return float(equations.top_speed(state) * equations.boundary.width / min(diffusivities))


def top_heavy_rayleigh(equations: Equations, state: State) -> float | None:
    """The Rayleigh number of a steady fluid at rest, if its layers could overturn."""
    if not equations.boundary.patches or equations.top_speed(state) >= _AT_REST * buoyant_speed(
        equations, state, 0.0
    ):
        return None
    mesh = equations.space.mesh
    rayleigh = np.zeros(mesh.cells)
    for name, buoyancy in equations.buoyant.items():
        transport = equations.scalars[name]
        steepening = -np.vecdot(buoyancy.means(0.0), transport.space.mean_gradients(state[name]))
        rayleigh += steepening / _resistance(equations, name, state).diffusivity
    upward = next(iter(equations.buoyant.values())).means(0.0)[0]
    heights = mesh.points @ upward / (np.hypot(*upward) or 1.0)
    depth = min(np.ptp(heights), 2 * equations.boundary.width)
    viscosity, drag, _ = _resistance(equations, VELOCITY, state)
    rayleigh /= viscosity + drag * depth**2 / _STOKES_EIGENVALUE
    volumes = equations.boundary.volumes
    number = float(np.maximum(rayleigh, 0) @ volumes / volumes.sum() * depth**4)
    return number if number > _LEAST_CRITICAL_RAYLEIGH else None
