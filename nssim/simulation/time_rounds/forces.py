"""Estimates the errors of a round's forces, by comparing them with the round before."""

from typing import Any

import numpy as np

from nssim import diagnostics
from nssim.physics.boundaries.wall_loads import WallLoads
from nssim.simulation.adaptation.steady_rounds import force_and_size
from nssim.simulation.model import Model
from nssim.simulation.output.output_files import measure_record
from nssim.simulation.time_rounds.comparison import SpaceAndTime, calibrated_errors, quotient
from nssim.simulation.time_rounds.round import Round
from nssim.solver.snapshot import Snapshot
from nssim.solver.stepping.schemes import interpolation
from nssim.store.netcdf import valid_name
from nssim.support.arrays import Floats

_STRESSES_EVERY = 8
"""The steps between two measurements of the stresses, which cost more than the forces."""

_SENSITIVITY = 5.0
"""About a force's relative error over the velocity's, before a comparison has shown it."""
_SLOWER = 0.7
"""A force's error is taken to fall as this power of the velocity's."""


class ForceErrors:
    """Adds the forces of each step to a round's track, with their errors.

    Attributes:
        names: the forces, as messages name them.
    """

    def __init__(self, model: Model, round_: Round) -> None:
        request = model.plan.request
        self._round = round_
        self._parts = request.forces
        self._loads = [(p, WallLoads(model.equations, p.edges)) for p in self._parts.values()]
        self._density = request.density or 1.0
        self._monitor = diagnostics.Monitor([diagnostics.Forces], model.equations, request)
        self.names = [f"the force on '{part.name}'" for part in self._parts.values()]

    def _forces(self, record: dict[str, Any]) -> Floats:
        """(boundaries, 2) the forces of a history record."""
        names = [[valid_name(f"force_{axis}_{ending}") for axis in "xy"] for ending in self._parts]
        return np.array([[record[x], record[y]] for x, y in names])

    def _sizes(self, forces: Floats, snapshot: Snapshot) -> Floats:
        """The lengths of the forces, or a share of the stresses where those all but cancel."""
        if len(self._round.track) % _STRESSES_EVERY:
            return np.hypot(*forces.T)
        sizes = [force_and_size(snapshot.flow, part, loads)[1] for part, loads in self._loads]
        return self._density * np.array(sizes)

    def note(self, record: dict[str, Any], snapshot: Snapshot, corrected: Snapshot | None) -> None:
        """Call after `Round.note_step`. `corrected` is the flow less its error in time, or None."""
        track, reference = self._round.track, self._round.reference
        time = track.last("time")
        forces = self._forces(record)
        zeros = np.zeros(len(forces))
        first = len(track) == 1
        judged = not (first or self._round.goal.grace.until_forces_judged(time))
        largest = np.maximum(
            judged * self._sizes(forces, snapshot),
            zeros if first else track.last("force_largest"),
        )
        in_time = zeros
        if corrected:
            in_time = np.hypot(
                *(forces - self._forces(measure_record(self._monitor, corrected, time))).T
            )
        elif reference:
            index = reference.index(time)
            gain = quotient(track.last("summed"), reference.track["summed"][index])[0]
            in_time = reference.track["force_transported"][index] * min(gain, 1.0)
        sizes = np.maximum(largest, reference.force_sizes if reference else 0.0)
        track.append({"forces": forces, "forces_judged": judged, "force_largest": largest})
        track.append({"force_transported": in_time, "force_size": sizes})
        errors = SpaceAndTime(zeros, zeros) if first else self._errors()
        track.append({"force_space_error": errors.space, "force_time_error": errors.time})

    def _errors(self) -> SpaceAndTime:
        """The errors at the latest step of the reference round that this step has passed."""
        track, reference = self._round.track, self._round.reference
        if reference is None:
            return SpaceAndTime(track.last("force_space_error"), track.last("force_transported"))
        times = track.latest("time", 4)
        index = reference.index_between(times[1], times[0])
        if index is None:
            return SpaceAndTime(track.last("force_space_error"), track.last("force_time_error"))
        timeline = self._round.goal.timeline
        count = next((n for n in (2, 3) if n > len(times) - 1 or timeline.is_break(times[n])), 4)
        weights = interpolation(times[:count].tolist(), reference.track["time"][index])
        here = np.tensordot(weights, track.latest("forces", count), 1)
        difference = np.hypot(*(here - reference.track["forces"][index]).T)
        scale = _SENSITIVITY * quotient(track.last("force_size"), track.last("space_size")[0])
        coarse, fine = reference.in_space[index, 0], track.last("amplified")[0]
        if not self._round.goal.refines:
            coarse = fine = 0.0
        earlier = SpaceAndTime(scale * coarse, reference.track["force_transported"][index])
        present = SpaceAndTime(
            scale * fine**_SLOWER * coarse ** (1 - _SLOWER), track.last("force_transported")
        )
        errors = calibrated_errors(difference, earlier, present)
        return errors._replace(time=present.time) if self._round.targets.transports else errors

    def recorded(self) -> dict[str, float]:
        """The largest relative error of a force, as an entry of the latest history record."""
        if not self._parts:
            return {}
        last = self._round.track.last
        errors = np.hypot(last("force_space_error"), last("force_time_error"))
        return {"estimated_force_error": float(quotient(errors, last("force_size")).max())}
