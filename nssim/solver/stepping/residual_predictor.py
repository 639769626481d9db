"""What the earlier time levels say about the next step, without a pass over the cells."""

from collections.abc import Sequence

from nssim.physics.equations import Equations
from nssim.physics.observation import Observation
from nssim.physics.problem import Problem
from nssim.physics.state import VELOCITY, State
from nssim.support.arrays import Floats
from nssim.support.numerics.sums import weighted_sum
from nssim.vem.forms import MomentumAction

_SLOW = 0.055
"""A second correction above this share of the first means that the next step needs two as well."""
_USELESS = 0.5
"""One above this share means that the forecast has missed, as where boundary values jump."""
_PAUSE = 10
"""The steps that then go without one."""


def _action(flow: Observation) -> MomentumAction:
    """With the laws that can be foreseen in its resistance."""
    action = flow.momentum
    if not flow.equations.foreseeable:
        return action
    return action._replace(resistance=action.resistance + flow.foreseeable_forces)


class ResidualPredictor:
    """Keeps the `MomentumAction` of each level, which follows from the level and is not saved.

    Attributes:
        pause: the steps until a forecast is worth making.
    """

    def __init__(self, equations: Equations) -> None:
        self._equations = equations
        self._known: list[tuple[Floats, MomentumAction]] = []
        self.pause = 1

    def actions(self, problem: Problem, states: list[State]) -> list[MomentumAction]:
        known = {id(velocity): action for velocity, action in self._known}
        self._known = [
            (
                state[VELOCITY],
                known.get(id(state[VELOCITY]))
                or _action(Observation(self._equations, problem, state)),
            )
            for state in states
        ]
        return [action for _, action in self._known]

    def remember(self, flow: Observation) -> None:
        self._known.append((flow.velocity, _action(flow)))

    def judge(self, changes: list[float], *, foreseen: bool) -> None:
        """From the corrections of a step. A forecast only pays where one iteration is too few."""
        share = changes[1] / changes[0] if len(changes) > 1 and changes[0] else 0.0
        if foreseen and not share < _USELESS:
            self.pause = _PAUSE
        else:
            self.pause = max(self.pause - 1, 0 if share > _SLOW else 1)


def past(weights: Sequence[float], actions: list[MomentumAction]) -> Floats:
    """The mass form of a weighted sum of the levels."""
    return weighted_sum([-weight for weight in weights], [own.inertia for own in actions])


def forecast(weights: Sequence[float], actions: list[MomentumAction], mass: float) -> Floats:
    """`-(a~ u + N(u) u)` of such a sum: exact but for convection and laws, which are summed too."""
    parts = [own.resistance for own in actions] + [own.inertia for own in actions]
    return weighted_sum([*weights, *(mass * weight for weight in weights)], parts)
