"""The rates that a steady flow's own scales allow its modes."""

import math
from typing import NamedTuple

import numpy as np

from nssim.physics.equations import Equations
from nssim.physics.estimates.scales import FlowScales
from nssim.physics.problem import Problem
from nssim.physics.state import SWIRL, VELOCITY, State
from nssim.support.arrays import Floats

_MARGIN = 2.0
"""Known instabilities turn and grow at less than half the rate that drives them."""
_LEAST_DECAY = 50.0
"""About the decay of the slowest eddy in a box, in units of viscosity / width^2."""
_UNIFORM = 1e-6
"""A flow whose velocity varies by less than this share has no length of its own."""


class Rates(NamedTuple):
    """The scales of growth rate and frequency of a steady flow.

    Attributes:
        slowest: the rate of diffusion and transport across the whole domain.
        fastest: the greatest rate at which a mode that matters may turn or grow.
        speed: the greatest speed of the flow, or that diffusion and buoyancy could give.
        units: for each coupled scalar, the speed that one unit of it is worth.
        friction: the rate of viscous decay across the whole domain.
    """

    slowest: float
    fastest: float
    speed: float
    units: dict[str, float]
    friction: float


def rates_of(equations: Equations, problem: Problem, state: State) -> Rates:
    scales = FlowScales(equations)
    resistances = {
        n: equations.resistance(n, problem, state) for n in (VELOCITY, *equations.coupled)
    }
    rates = {
        name: resistance.slowest_decay(scales.width**-2) for name, resistance in resistances.items()
    }
    friction = rates[VELOCITY] if equations.boundary.patches else math.inf
    diffusion = min([friction, *(rates[name] for name in equations.coupled)])
    nodal = equations.space.nodal(state[VELOCITY])
    swirl = float(np.abs(state[SWIRL]).max()) if equations.flow.has_swirl else 0.0
    speed = max(float(np.hypot(*nodal.T).max()), swirl)
    drivers = [_LEAST_DECAY * diffusion]
    slowest = diffusion
    if problem.nonlinear:
        slowest += speed / scales.length
        drivers.append(2 * np.pi * speed / scales.width)
        spread = float(np.hypot(*np.ptp(nodal, axis=0)))
        if spread > _UNIFORM * speed:  # A stream carries the waves of a weak shear layer faster.
            drivers.append(_shear(equations, state) * max(1.0, speed / spread))
    speed = max(speed, diffusion * scales.width)
    units = dict.fromkeys(equations.flow.velocities[1:], 1.0)
    for name, buoyancy in equations.buoyant.items():
        strength = buoyancy.strength(0.0)
        frequency = math.sqrt(strength * _gradient(equations, state, name))
        # Where the fluid creeps, viscosity resists its buoyancy more than inertia does.
        drivers.append(frequency * min(1.0, frequency / (_LEAST_DECAY * friction)))
        units[name] = strength / max(frequency, friction, slowest)
        if not strength:
            units[name] = speed / (np.abs(state[name]).max() or 1.0)
        speed = max(speed, drivers[-1] * scales.width)
    for name in equations.coupled:
        units.setdefault(name, speed / (np.abs(state[name]).max() or 1.0))
    for law in equations.laws:  # A reaction can grow or turn as fast as its slopes allow.
        if law.field in equations.coupled and law.field not in equations.flow.velocities:
            slopes = [law.source_derivatives(problem, state, by) for by in (law.field, *law.reads)]
            drivers.append(float(np.max([slopes[0], *np.abs(slopes[1:])], initial=0.0)))
    if swirl and problem.nonlinear:
        drivers.append(_spin(equations, state))
    return Rates(slowest, _MARGIN * max(drivers), speed, units, friction)


def _gradient(equations: Equations, state: State, name: str) -> float:
    """A scalar's gradient in its layers. With the buoyancy it gives the frequency of its waves."""
    slopes = equations.scalars[name].space.polynomials(state[name])[:, None, 1:3]
    sizes = np.linalg.norm(slopes @ equations.space.cells.frames, axis=(1, 2))
    return weighted_median(sizes, sizes**2 * equations.space.volumes)


def _spin(equations: Equations, state: State) -> float:
    """Twice the angular velocity where the swirl is. Inertial waves turn no faster."""
    space = equations.space
    rates = (
        np.abs(equations.scalars[SWIRL].space.cell_coefficients(state[SWIRL])[:, 0]) / space.girths
    )
    return 4 * np.pi * weighted_median(rates, rates**2 * space.volumes)


def _shear(equations: Equations, state: State) -> float:
    """The vorticity where the enstrophy is: half of it lies in cells that have more."""
    squares = equations.momentum.polynomials(state[VELOCITY]).vorticity_squared
    return abs(weighted_median(squares, squares * equations.space.volumes)) ** 0.5


def weighted_median(values: Floats, weights: Floats) -> float:
    order = np.argsort(values)
    totals = np.cumsum(np.abs(weights[order]))
    return float(values[order[np.searchsorted(totals, totals[-1] / 2)]])
