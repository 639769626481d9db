"""Judging the rounds of a steady flow that is refined until it meets an accuracy.

Each quantity, a field or a force, has an indicator for each cell. That is only proportional to its
error, so the change from one round to the next calibrates it.
"""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from nssim.diagnostics.base import NamedEdges
from nssim.mesh.polygons import Mesh
from nssim.physics.boundaries.scalar_fluxes import ScalarFluxes
from nssim.physics.boundaries.wall_loads import WallLoads
from nssim.physics.estimates.estimator import ratio
from nssim.physics.estimates.force_error import force_indicator
from nssim.physics.observation import Observation
from nssim.physics.state import SWIRL, State, combine, select_fields
from nssim.simulation.model import Model
from nssim.simulation.setup.swirl import jumps_at_ends
from nssim.solver.adjoint import force_adjoints, torque_adjoints
from nssim.solver.marking import cells_touching, marking_threshold
from nssim.solver.snapshot import Snapshot
from nssim.solver.steady import Steady
from nssim.solver.system import System
from nssim.support.arrays import Floats

_AIM = 0.5
"""The share of the accuracy that the cells which are not split may hold."""

_LEAST_GAIN = 0.5
"""A round that leaves more than this share of an indicator is taken to have left this share."""

_MOST_CALIBRATION = 30.0
"""The change between two rounds may show a field's error to be this many times its indicator."""

_NEGLIGIBLE = 1e-3
"""An indicator below this share of the accuracy needs no second round to confirm it."""

_BALANCED = 0.01
"""A force below this share of the stresses that make it up is judged against that share."""

_LEAST_TORQUE = 1e-3
"""A torque is judged against at least this share of what the flow's speed could exert there."""

_STAGNANT_ROUNDS = 4
"""A force has no limit if so many refinements for it have not halved its indicator at the boundary,
as at a corner where the velocity jumps."""


@dataclass
class RoundHistory:
    """The results of the earlier rounds, by quantity. Checkpoints keep it.

    Attributes:
        indicators: the last round's sums.
        calibrations: the last round's error over that sum.
        forces: the last round's values.
        errors: the relative errors of all rounds.
        peaks: for a force, the largest indicator of a cell on the boundary in all rounds.
        failures: the number of rounds whose solve did not converge.
        best: the error of the answer in the files, over the accuracy.
    """

    round: int = 1
    indicators: dict[str, float] = field(default_factory=dict)
    calibrations: dict[str, float] = field(default_factory=dict)
    forces: dict[str, list[float]] = field(default_factory=dict)
    errors: dict[str, list[float]] = field(default_factory=dict)
    peaks: dict[str, list[float]] = field(default_factory=dict)
    failures: int = 0
    best: float = math.inf


class Quantity(NamedTuple):
    """The error of a field or a force, by cell. `parts` add up to the error to the `power`."""

    parts: Floats
    power: int

    @property
    def error(self) -> float:
        return float(self.parts.sum() ** (1 / self.power))

    def priorities(self, accuracy: float) -> Floats:
        """(cells,) at least 1 in the cells to split."""
        if not self.parts.any():  # As for a fluid at rest.
            return self.parts
        return self.parts / marking_threshold(self.parts, (_AIM * accuracy) ** (self.power / 2))


class Judgement(NamedTuple):
    """The calibrated errors of one round.

    Attributes:
        snapshot: the answer, with its estimates calibrated.
        quantities: the relative errors, by their names in messages.
        confirmed: there was an earlier round to compare with, or no need for one.
        unbounded: the forces that have no limit as the mesh is refined.
        history: the results so far, for the next round.
    """

    snapshot: Snapshot
    quantities: dict[str, Quantity]
    confirmed: bool
    unbounded: list[str]
    history: RoundHistory


def _calibration(change: float, before: float, now: float) -> float:
    """The error over the indicator, if the error has fallen by `change` as the indicator fell."""
    return ratio(change, max(before - now, now / _LEAST_GAIN - now))


def force_and_size(flow: Observation, part: NamedEdges, loads: WallLoads) -> tuple[Floats, float]:
    """The force on a boundary, and the size to judge its error by."""
    force = loads(flow).sum(axis=(0, 1))
    pressure, shear = loads.stresses(flow)
    space = flow.equations.space
    lengths = np.linalg.norm(space.flux_weights[part.edges], axis=2).sum(axis=1)
    stresses = (np.abs(pressure - np.median(pressure)) + np.abs(shear)).mean(axis=1) @ lengths
    speed = math.sqrt(max(flow.polynomials.peak_squared.max(), flow.speed_squared.max()))
    friction = flow.problem.form.viscosity * space.volume / space.mesh.area
    round_off = 1e-6 * speed * (speed * lengths.sum() + friction)
    return force, max(math.hypot(*force), _BALANCED * stresses, round_off)


def _torque_and_size(flow: Observation, part: NamedEdges) -> tuple[float, float]:
    """The torque about the axis on a boundary, and the size to judge its error by."""
    equations, space = flow.equations, flow.equations.space
    rows = np.searchsorted(space.mesh.boundary_edges, part.edges)
    moments = ScalarFluxes(equations, SWIRL).moments(flow)[rows]
    radii = space.mesh.points[space.mesh.edges[part.edges], space.axis.radial].mean(axis=1)
    areas = np.linalg.norm(space.flux_weights[part.edges], axis=2).sum(axis=1)
    speed = math.sqrt(flow.speed_squared @ space.volumes / space.volume)
    viscosities = np.broadcast_to(flow.resistance(SWIRL).diffusivity, space.mesh.cells)
    stresses = viscosities[space.mesh.cells_at(part.edges)] * speed / equations.boundary.width
    least = _LEAST_TORQUE * float(stresses @ (radii * areas))
    torque = float(moments.sum())
    return torque, max(abs(torque), _BALANCED * np.abs(moments).sum(), least)


class _RoundEstimates:
    """Collects the calibrated quantities of one round, and the history for the next."""

    def __init__(self, earlier: RoundHistory, accuracy: float) -> None:
        self.earlier = earlier
        self._accuracy = accuracy
        self.history = RoundHistory(earlier.round + 1, failures=earlier.failures, best=earlier.best)
        self.quantities: dict[str, Quantity] = {}
        self.confirmed = True

    def add(
        self, name: str, raw: Quantity, size: float, change: float, bounds: tuple[float, float]
    ) -> float:
        """Calibrate a quantity's absolute indicator, and return the factor."""
        earlier = self.earlier
        self.history.indicators[name] = raw.error
        if name in earlier.indicators:
            measured = _calibration(change, earlier.indicators[name], raw.error)
            if raw.power == 1 and raw.error > _LEAST_GAIN * earlier.indicators[name]:
                # A round that has left the cells of a force alone says nothing in their favour.
                measured = max(measured, earlier.calibrations.get(name, 1.0))
            self.history.calibrations[name] = measured
            # One change may be small by chance, so the one before it counts too.
            before = earlier.calibrations.get(name, 1.0) / (2 if raw.power == 1 else 4)
            factor = float(np.clip(max(measured, before), *bounds))
        else:
            factor = 1.0
            self.confirmed &= ratio(raw.error, size) < _NEGLIGIBLE * self._accuracy
        calibrated = Quantity(raw.parts * ratio(factor, size) ** raw.power, raw.power)
        self.quantities[name] = calibrated
        self.history.errors[name] = [*earlier.errors.get(name, []), calibrated.error]
        return factor

    def keep(self, name: str, size: float, change: float, cells: int) -> bool:
        """Add a force's change to its last error, and say whether that still meets the accuracy.

        If so, the force needs no new indicator.
        """
        earlier = self.earlier
        if name not in earlier.peaks or name not in earlier.calibrations:
            return False
        error = earlier.errors[name][-1] + ratio(change, size)
        if error > self._accuracy:
            return False
        self.quantities[name] = Quantity(np.full(cells, error / cells), 1)
        self.history.indicators[name] = earlier.indicators[name]
        self.history.calibrations[name] = earlier.calibrations[name]
        self.history.errors[name] = [*earlier.errors[name], error]
        self.history.peaks[name] = []
        return True

    def is_unbounded(self, name: str, mesh: Mesh) -> bool:
        """Whether the error of a force sits at the boundary, where no refinement lowers it."""
        parts = self.quantities[name].parts
        peak = parts[cells_touching(mesh, mesh.edges[mesh.boundary_edges, 0])].max()
        peaks = [
            *self.earlier.peaks.get(name, []),
            ratio(float(peak), float(parts.sum())) * self.history.indicators[name],
        ]
        self.history.peaks[name] = peaks
        return (
            len(peaks) > _STAGNANT_ROUNDS
            and min(self.history.errors[name][-1 - _STAGNANT_ROUNDS :]) > self._accuracy
            and peaks[-1] > _LEAST_GAIN * max(peaks[-1 - _STAGNANT_ROUNDS :])
            and peak == parts.max()
        )


def _judge_forces(
    round_: _RoundEstimates, model: Model, flow: Observation, system: System
) -> list[str]:
    """Add the errors of the forces, and return the names of those that have no limit."""
    mesh = model.plan.mesh
    doubtful = {}
    for part in model.plan.request.forces.values():
        name = f"the force on '{part.name}'"
        force, size = force_and_size(flow, part, WallLoads(flow.equations, part.edges))
        change = math.dist(force, round_.earlier.forces.get(name, force))
        round_.history.forces[name] = force.tolist()
        if not round_.keep(name, size, change, mesh.cells):
            doubtful[name] = part.edges, size, change
    adjoints = force_adjoints(flow, system, [edges for edges, _, _ in doubtful.values()])
    for (name, (_, size, change)), adjoint in zip(doubtful.items(), adjoints, strict=True):
        raw = Quantity(force_indicator(flow, adjoint), 1)
        # The cells' errors often cancel, but a small change between two rounds is no proof of it.
        round_.add(name, raw, size, change, (1.0, math.inf))
    return [name for name in doubtful if round_.is_unbounded(name, mesh)]


def _judge_torques(round_: _RoundEstimates, model: Model, flow: Observation) -> list[str]:
    """Add the errors of a swirl's torques, and return the names of those that have no limit."""
    plan = model.plan
    doubtful = {}
    for part in plan.request.forces.values() if plan.flow.has_swirl else ():
        if len(jumps_at_ends(flow.equations.boundary, part.edges, [0.0])):  # The plan has warned.
            continue
        name = f"the torque on '{part.name}'"
        torque, size = _torque_and_size(flow, part)
        change = abs(torque - round_.earlier.forces.get(name, [torque])[0])
        round_.history.forces[name] = [torque]
        if not round_.keep(name, size, change, plan.mesh.cells):
            doubtful[name] = part.edges, size, change
    walls = [edges for edges, _, _ in doubtful.values()]
    adjoints = torque_adjoints(flow, plan.options.backend, walls)
    for (name, (_, size, change)), adjoint in zip(doubtful.items(), adjoints, strict=True):
        round_.add(
            name, Quantity(force_indicator(flow, [adjoint]), 1), size, change, (1.0, math.inf)
        )
    return [name for name in doubtful if round_.is_unbounded(name, plan.mesh)]


def judge(model: Model, solver: Steady, previous: State, earlier: RoundHistory) -> Judgement:
    """Estimate the errors of a round's answer, calibrated by its change from the last round.

    Args:
        previous: the last round's solution on this space; empty in the first round.
    """
    accuracy = model.plan.accuracy
    assert accuracy
    snapshot, estimator = solver.snapshot(), solver.estimator
    flow = snapshot.flow
    round_ = _RoundEstimates(earlier, accuracy)
    changes = {}
    if earlier.indicators:
        fields = model.equations.evolving
        changes = estimator.norms(
            combine([1.0, -1.0], [select_fields(flow.state, fields), previous])
        )
    estimate = {}
    for name, field_estimate in snapshot.estimate.items():
        raw = Quantity(field_estimate.squares, 2)
        factor = round_.add(
            f"the {name}",
            raw,
            field_estimate.scale,
            changes.get(name, 0.0),
            (1.0, _MOST_CALIBRATION),
        )
        estimate[name] = field_estimate._replace(squares=factor**2 * field_estimate.squares)
    unbounded = _judge_forces(round_, model, flow, solver.solver.system)
    unbounded += _judge_torques(round_, model, flow)
    calibrated = snapshot._replace(estimate=estimate)
    return Judgement(calibrated, round_.quantities, round_.confirmed, unbounded, round_.history)
