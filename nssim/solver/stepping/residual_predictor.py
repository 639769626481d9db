"""Extrapolates the residual from the earlier time levels, without a pass over the cells."""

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
"""A second correction above this share shows a bad prediction, as where boundary values jump."""
_PAUSE = 10
"""The steps that go without a prediction after a bad one."""


def _momentum_action(flow: Observation) -> MomentumAction:
    """The flow's momentum terms, with the laws that can be extrapolated added to `resistance`."""
    action = flow.momentum
    if not flow.equations.predictable_laws:
        return action
    return action._replace(resistance=action.resistance + flow.predictable_forces)


class ResidualPredictor:
    """Caches the `MomentumAction` of each time level, and decides when a prediction pays.

    The cache follows from the levels, and is not saved.

    Attributes:
        pause: the steps until a prediction is worth making.
    """

    def __init__(self, equations: Equations) -> None:
        self._equations = equations
        self._cache: list[tuple[Floats, MomentumAction]] = []
        self.pause = 1

    def actions(self, problem: Problem, states: list[State]) -> list[MomentumAction]:
        known = {id(velocity): action for velocity, action in self._cache}
        self._cache = [
            (
                state[VELOCITY],
                known.get(id(state[VELOCITY]))
                or _momentum_action(Observation(self._equations, problem, state)),
            )
            for state in states
        ]
        return [action for _, action in self._cache]

    def remember(self, flow: Observation) -> None:
        self._cache.append((flow.velocity, _momentum_action(flow)))

    def update_pause(self, changes: list[float], *, predicted: bool) -> None:
        """Judge by a step's corrections. A prediction pays only where one iteration is too few."""
        share = changes[1] / changes[0] if len(changes) > 1 and changes[0] else 0.0
        if predicted and not share < _USELESS:
            self.pause = _PAUSE
        else:
            self.pause = max(self.pause - 1, 0 if share > _SLOW else 1)


def history_term(weights: Sequence[float], actions: list[MomentumAction]) -> Floats:
    """The mass form of a weighted sum of the levels."""
    return weighted_sum([-weight for weight in weights], [action.inertia for action in actions])


def extrapolated_residual(
    weights: Sequence[float], actions: list[MomentumAction], mass: float
) -> Floats:
    """`-(a~ u + N(u) u)` of a weighted sum of the levels.

    It is exact but for convection and the laws, which are summed with the same weights.
    """
    parts = [action.resistance for action in actions] + [action.inertia for action in actions]
    return weighted_sum([*weights, *(mass * weight for weight in weights)], parts)
