"""The scales of a flow that buoyancy drives."""

import math

import numpy as np

from nssim.physics.equations import Equations
from nssim.physics.scales import Scales
from nssim.physics.state import VELOCITY, State
from nssim.support.arrays import Floats

_DRAG = 40.0
"""About the least eigenvalue of the Stokes operator, times the square of the width."""

_ROUND_OFF = 1e-12
"""Of a residual, over its diagonal and the largest value."""


def only_conducts(equations: Equations, name: str, field: Floats) -> bool:
    """Whether a steady scalar is uniform or that of fluid at rest, and so says nothing of a flow."""
    transport = equations.scalars[name]
    problem = equations.problem(0.0).without_transport()
    state = equations.admissible({name: field}, 0.0)
    rows = transport.boundary.free_unknowns(len(field)) + 1
    residual = np.bincount(rows, transport.residual(problem, state))[1:]
    diagonal = np.bincount(rows, Scales(equations).diagonal(problem, state, name))[1:]
    allowed = _ROUND_OFF * np.abs(field).max()
    return bool(
        min(np.ptp(transport.space.nodal(field)), np.abs(residual / diagonal).max()) <= allowed
    )


def buoyant_speed(equations: Equations, state: State, time: float) -> float:
    """About the speed at which the heaviest fluid would sink through the lightest."""
    width = equations.boundary.width
    acceleration = sum(
        own.strength(time) * np.ptp(equations.scalars[name].space.nodal(state[name]))
        for name, own in equations.buoyant.items()
    )
    falling = math.sqrt(acceleration * width)
    return falling**2 / (falling + _DRAG * equations.flow.viscosity / width)


def growth_time(equations: Equations, state: State) -> float:
    """About the shortest time in which a disturbance of a steady state can grow."""
    width = equations.boundary.width
    speed = buoyant_speed(equations, state, 0.0) + np.abs(state[VELOCITY]).max()
    return float(width / (speed or _DRAG * equations.flow.viscosity / width))


def peclet_number(equations: Equations, state: State) -> float:
    """On the least diffusivity of whatever is both carried and felt by the flow."""
    flow = equations.flow
    diffusivities = [flow.scalars[name].diffusivity for name in equations.buoyant]
    if flow.convection != "none":
        diffusivities.append(flow.viscosity)
    return float(np.abs(state[VELOCITY]).max() * equations.boundary.width / min(diffusivities))
