"""The sizes that the errors of an unsteady flow's fields are judged against.

A field's size is the largest that it has from now to the end of the run, so one that grows from
nothing has its final size all along, and one that dies away keeps its relative accuracy. Where the
field changes by less than that, the change is what the run is for, and takes its place.
"""

import math
from typing import NamedTuple

import numpy as np

from nssim.physics.equations import Equations
from nssim.physics.estimates.estimator import VARIATION_FACTOR, ratio, swirl_norm_floor
from nssim.physics.estimates.scales import UNDERFLOW, FlowScales
from nssim.physics.state import VELOCITY, State
from nssim.solver.snapshot import Snapshot
from nssim.support.arrays import Bools, Floats

_LEAST = 1e-4
"""No size is below this share of the field at its largest, however small its change."""
_LEAST_OF_A_LEVEL = 1e-3
"""A further factor on that share for a scalar's mean, whose zero is arbitrary."""
_STREAM_SHARE = 0.03
"""The share of a uniform stream's change since the start that counts as variation."""
_SHARE_IN_GRACE = 0.1
"""The share of a change that counts, if it is seen only in a grace period."""


class Amplitudes(NamedTuple):
    """Measures of the fields' sizes, at one step or at all steps; the last axis is the field's.

    Attributes:
        extent: the L2 norm, less most of a uniform stream. It falls no faster than the field could
            decay by itself, so that one which passes through zero has no infinite error.
        usual: the scale that a steady flow would be judged by, whose fall is limited likewise.
        motion: the largest norm so far of the change since the start.
        least: the floor of all sizes.
    """

    extent: Floats
    usual: Floats
    motion: Floats
    least: Floats

    def sizes(self, moving: Bools | bool) -> Floats:
        """The sizes to judge by. `moving` is False for a field whose change is only its error."""
        sizes = np.where(moving, np.minimum(self.extent, self.motion), self.usual)
        return np.maximum(sizes, self.least)

    def ahead(self) -> "Amplitudes":
        """From the amplitudes of all steps: at each step, the largest from there on."""
        return Amplitudes(*(np.maximum.accumulate(series[::-1])[::-1] for series in self))


class AmplitudeMeter:
    """Measures the `Amplitudes` of snapshots on one mesh; motion counts from the `start`."""

    def __init__(self, equations: Equations, start: State, accuracy: float) -> None:
        self._equations = equations
        self._start = start
        self._start_polynomials = equations.momentum.polynomials(start[VELOCITY])
        self._scales = FlowScales(equations)
        self._accuracy = accuracy

    def _scalar_norm(self, name: str, values: Floats) -> float:
        transport = self._equations.scalars[name]
        inner = transport.space.cell_coefficients(values)
        return math.sqrt(transport.volumes @ np.vecdot(inner, inner))

    def norms(self, state: State) -> Floats:
        """(fields,) the L2 norms of the cells' polynomials."""
        equations = self._equations
        speeds = equations.momentum.polynomials(state[VELOCITY]).speed_squared
        scalars = [self._scalar_norm(name, state[name]) for name in equations.scalars]
        return np.array([math.sqrt(abs(speeds @ equations.space.volumes)), *scalars])

    def _measure_velocity(self, snapshot: Snapshot) -> tuple[float, float, float, float]:
        """The velocity's extent, motion and floor, and the rate at which it can decay."""
        flow = snapshot.flow
        field = snapshot.estimate[VELOCITY]
        space = self._equations.space
        now, then = flow.polynomials, self._start_polynomials
        products = (now.velocity - then.velocity) * (now.moments - then.moments)
        motion = math.sqrt(abs(products.sum(axis=(1, 2)) @ space.volumes))
        noise = self._scales.noise(flow.problem, flow.state, VELOCITY)
        noise *= math.sqrt(space.volume / len(flow.velocity))
        least = max(_LEAST * field.magnitude, noise / self._accuracy)
        gained = (
            (now.moments[:, 0] - then.moments[:, 0]).T @ space.volumes / math.sqrt(space.volume)
        )
        varying = max(field.variation, min(_STREAM_SHARE * math.hypot(*gained), field.magnitude))
        extent = min(field.magnitude, VARIATION_FACTOR * varying)
        viscosity, drag, _ = flow.resistance(VELOCITY)
        dissipation = (viscosity * now.vorticity_squared + drag * now.speed_squared) @ space.volumes
        decay = max(field.decay, ratio(float(dissipation), varying**2))
        if self._equations.flow.is_singular:  # It can stop in a finite time, but its errors cannot.
            decay = 0.0
        return extent, VARIATION_FACTOR * motion, least, decay

    def _measure_scalar(self, snapshot: Snapshot, name: str) -> tuple[float, float, float, float]:
        transport = self._equations.scalars[name]
        space = transport.space
        values = snapshot.flow.state[name]
        field = snapshot.estimate[name]
        motion = self._scalar_norm(name, values - self._start[name])
        least = _LEAST * max(min(field.variation, motion), _LEAST_OF_A_LEVEL * field.magnitude)
        resistance = snapshot.flow.resistance(name)
        diffusivity = resistance.diffusivity / resistance.capacity
        slopes = space.flow.volumes @ (
            diffusivity * (space.mean_gradients(values) ** 2).sum(axis=1)
        )
        # Twice the rate, since the cells' means miss a part of the gradient.
        diffusion = 2 * ratio(slopes, field.magnitude**2)
        return field.magnitude, motion, least, field.decay + diffusion

    def __call__(self, snapshot: Snapshot, before: Amplitudes | None, judged: bool) -> Amplitudes:
        rows = [self._measure_scalar(snapshot, name) for name in self._equations.scalars]
        extent, motion, least, decay = np.array([self._measure_velocity(snapshot), *rows]).T
        least = np.maximum(least, UNDERFLOW / self._accuracy**2)
        if self._equations.flow.has_swirl:  # It is the first of the scalars.
            least[:2] = np.maximum(least[:2], swirl_norm_floor(snapshot.flow))
        usual = np.array([field.scale for field in snapshot.estimate.values()])
        if before is None:
            return Amplitudes(extent, usual, motion, least)
        kept = np.exp(-decay * snapshot.step)
        return Amplitudes(
            np.maximum(extent, kept * before.extent),
            np.maximum(usual, kept * before.usual),
            np.maximum(motion if judged else _SHARE_IN_GRACE * motion, before.motion),
            np.maximum.reduce([least, before.least, _LEAST * np.minimum(extent, motion)]),
        )
