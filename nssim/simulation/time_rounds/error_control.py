"""Error control within a round: the relative errors by which steps and cells are chosen."""

import math

import numpy as np

from nssim.physics.equations import Equations
from nssim.physics.estimates.unsteadiness import Unsteadiness
from nssim.physics.state import VELOCITY, State
from nssim.simulation.time_rounds.bodies import areas_round_bodies
from nssim.simulation.time_rounds.comparison import SpaceAndTime, quotient
from nssim.simulation.time_rounds.reference import ReferenceRound
from nssim.simulation.time_rounds.sizes import AmplitudeMeter, Amplitudes
from nssim.simulation.time_rounds.targets import AccuracyGoal, Targets
from nssim.simulation.time_rounds.track import Track
from nssim.solver.marking import cells_touching
from nssim.solver.snapshot import Snapshot
from nssim.solver.stepping.stepper import Stepper
from nssim.support.arrays import Floats

_HIDDEN_WAVENUMBER = 0.8
"""The wavenumber of what a cell cannot resolve, in units of its order over its thickness."""

_UNDERESTIMATE_IN_A_LAYER = 5.0
"""About how far the indicator falls short where a layer is thinner than a cell can resolve."""

_EARLIEST = 1e-4
"""A growing field's steps are judged by its present size down to this share of the size to come."""

_ITERATION_SHARE = 0.03
"""The iteration may always stop at this share of the error that a step may add."""
_TIGHTEST_TOLERANCE = 1e-11

_FAST_GROWTH = 2.0
"""Until a round has shown a field's size, it has none while it grows by this factor in one step,
or within `_HORIZON`."""
_HORIZON = 0.05
"""The share of the run for which an error must last, to make the first round refine its mesh."""


def magnitudes(snapshot: Snapshot) -> Floats:
    """(fields,) the plain L2 norms."""
    return np.array([field.magnitude for field in snapshot.estimate.values()])


def _squares(snapshot: Snapshot) -> Floats:
    return np.array([field.squares for field in snapshot.estimate.values()])


class ErrorControl:
    """Weighs the errors in time and in space of the step that follows the `track`, on one mesh.

    Args:
        reference: the round before; None in the first.
        start: the fields with which the round began.
    """

    def __init__(
        self,
        goal: AccuracyGoal,
        targets: Targets,
        reference: ReferenceRound | None,
        track: Track,
        equations: Equations,
        start: State,
    ) -> None:
        self._goal = goal
        self._targets = targets
        self._reference = reference
        self._track = track
        self._names = equations.evolving
        self.meter = AmplitudeMeter(equations, start, goal.accuracy)
        self._unsteadiness = Unsteadiness(equations)
        mesh = equations.space.mesh
        self._nearness = mesh.area / areas_round_bodies(mesh, equations.boundary.edges)
        resistances = [equations.resistance(n, equations.problem(0.0), start) for n in self._names]
        wavenumbers = _HIDDEN_WAVENUMBER * equations.space.order / mesh.thicknesses
        self._fading_rates = np.array(
            [resistance.decays(wavenumbers**2) for resistance in resistances]
        )
        self._at_the_boundary = cells_touching(mesh, mesh.edges[mesh.boundary_edges])
        self._measured: tuple[object, Amplitudes, SpaceAndTime] | None = None

    def _measure(self, snapshot: Snapshot) -> tuple[Amplitudes, SpaceAndTime]:
        if self._measured is None or self._measured[0] is not snapshot.flow:
            time = snapshot.flow.time
            judged = not self._goal.grace.until_fields_judged(time)
            amplitudes = self.meter(snapshot, self._track.last_amplitudes(), judged)
            if self._reference:
                sizes = self._reference.sizes(time, amplitudes)
            else:
                sizes = SpaceAndTime(amplitudes.sizes(False), amplitudes.sizes(True))
            self._measured = snapshot.flow, amplitudes, sizes
        return self._measured[1:]

    def amplitudes(self, snapshot: Snapshot) -> Amplitudes:
        return self._measure(snapshot)[0]

    def sizes(self, snapshot: Snapshot) -> SpaceAndTime:
        """The sizes that the errors in space and in time are relative to."""
        return self._measure(snapshot)[1]

    def importance(self, time: float) -> float:
        reference = self._reference
        return float(reference.importance[reference.index(time)]) if reference else 1.0

    def is_unstable(self, snapshot: Snapshot) -> bool:
        """Whether the flow is fast enough that it may be unstable."""
        return self._unsteadiness.passage_time(snapshot.flow) < math.inf

    def has_wake(self, snapshot: Snapshot) -> bool:
        """Whether some body may shed vortices."""
        return bool(self._unsteadiness.shedding_body(snapshot.flow))

    def _is_beyond_reference(self, time: float) -> bool:
        return self._reference is None or time > self._reference.end + self._goal.timeline.instant

    def sizes_for_step(self, snapshot: Snapshot) -> Floats:
        """The field sizes that a step's error is relative to.

        They are smaller for a field that is still to grow, since its errors may grow with it.
        """
        sizes = self.sizes(snapshot).time
        if self._reference:
            present = self.amplitudes(snapshot).sizes(self._reference.moving)
            sizes = np.sqrt(sizes) * np.sqrt(np.maximum(present, _EARLIEST * sizes))
        iteration_error = _TIGHTEST_TOLERANCE * magnitudes(snapshot)
        return np.maximum(sizes, iteration_error / self._targets.steps.error)

    def step_error(self, snapshot: Snapshot) -> float:
        """The relative error that the step has added."""
        sizes = self.sizes_for_step(snapshot)
        errors = np.array([*snapshot.time_error.added.values()]) / sizes
        if self._is_beyond_reference(snapshot.flow.time):
            is_growing = sizes > _FAST_GROWTH * self._track.last("step_size")
            errors[is_growing] = np.minimum(errors[is_growing], self._targets.steps.error / 2)
        return float(errors.max()) * self.importance(snapshot.flow.time)

    def prepare(self, stepper: Stepper) -> None:
        """Tell the stepper how exact the next step has to be."""
        sizes, norms = self._track.last("step_size"), self._track.last("magnitude")
        stepper.sizes = dict(zip(self._names, sizes.tolist(), strict=True))
        share = (sizes / np.maximum(norms, sizes)).min()
        tolerance = _ITERATION_SHARE * self._targets.steps.error * share
        stepper.tolerance = min(max(tolerance, _TIGHTEST_TOLERANCE), stepper.usual_tolerance)

    def _horizons(self, snapshot: Snapshot) -> Floats:
        """(fields,) the time for which an error in space has to last, to count."""
        time, grace = snapshot.flow.time, self._goal.grace
        horizons = np.full(len(self._names), grace.until_fields_judged(time))
        if self._goal.has_forces:
            horizons[0] = min(horizons[0], grace.until_forces_judged(time))
        if self._is_beyond_reference(time):
            horizons[:] = _HORIZON * self._goal.length
            earlier = max(self._track["time"].searchsorted(time - horizons[0]) - 1, 0)
            is_growing = (
                self.sizes(snapshot).space > _FAST_GROWTH * self._track["space_size"][earlier]
            )
            horizons[is_growing] = np.inf
        return horizons

    def lasting_squares(self, snapshot: Snapshot) -> Floats:
        """(fields, cells) squared errors, less what diffusion removes before they are judged.

        In a fast flow a part has moved to larger scales by then, and stays.
        """
        horizons = self._horizons(snapshot)
        fadings = horizons[:, None] * self._fading_rates
        kept = np.exp(-fadings)
        if self.is_unstable(snapshot):
            kept[0] = 1 / (1 + fadings[0])
        time, grace = snapshot.flow.time, self._goal.grace
        if (age := grace.since_last_break(time)) < math.inf and not self._is_beyond_reference(time):
            ahead = grace.until_fields_judged(time)
            too_thin = self._at_the_boundary & ((age + ahead) * self._fading_rates < 1)
            kept = np.maximum(
                kept, _UNDERESTIMATE_IN_A_LAYER * too_thin * np.exp(-ahead * self._fading_rates)
            )
        return _squares(snapshot) * kept**2

    def fading_rates(self, snapshot: Snapshot) -> Floats:
        """(fields,) the rates at which diffusion removes the errors in space."""
        squares = _squares(snapshot)
        return quotient(squares.sum(axis=1), (squares / self._fading_rates).sum(axis=1))

    def velocity_near_bodies(self, snapshot: Snapshot) -> Floats:
        """A weighted mean velocity, which swings as a wake does; zero if there can be no wake."""
        if not self.has_wake(snapshot):
            return np.zeros(2)
        weights = self._nearness**2 * snapshot.flow.equations.space.mesh.areas
        return weights @ snapshot.flow.polynomials.moments[:, 0] / weights.sum()

    def weights(self, snapshot: Snapshot) -> Floats:
        """(fields, cells) factors from squared errors to the relative ones of `cell_errors`."""
        weights = np.ones(len(self._nearness)) / self.sizes(snapshot).space[:, None] ** 2
        if self.has_wake(snapshot):
            peak = self._reference.peak_norm if self._reference else 0.0
            weights[0] += self._nearness / max(peak, snapshot.estimate[VELOCITY].magnitude) ** 2
        least = self._targets.coarseness / self._targets.coarsest
        return weights * max(self.importance(snapshot.flow.time), least) ** 2

    def cell_errors(self, snapshot: Snapshot) -> Floats:
        """(cells,) the squared relative errors that the mesh is refined by."""
        return (self.lasting_squares(snapshot) * self.weights(snapshot)).sum(axis=0)
