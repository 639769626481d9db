"""Carrying a state to a refined mesh, or to another order."""

from collections.abc import Callable
from functools import partial

from nssim.physics.equations import Equations
from nssim.physics.state import PRESSURE, VELOCITY, State
from nssim.support.arrays import Floats, Ints
from nssim.vem.transfer import Transfer


class StateTransfer:
    """Args:
    parents: from `refine`, if the target's mesh is a refinement of the source's.
    """

    def __init__(self, source: Equations, target: Equations, parents: Ints | None = None) -> None:
        self.source = source
        self.target = target
        self.spaces = Transfer(source.space, target.space, parents)

    def __call__(self, state: State) -> State:
        """Whichever fields the state has. The pressure comes as cell means."""
        carriers: dict[str, Callable[[Floats], Floats]] = {
            VELOCITY: self.spaces.velocity,
            PRESSURE: self.spaces.pressure,
        }
        for name, own in self.target.scalars.items():
            carriers[name] = partial(self.spaces.scalar, self.source.scalars[name].space, own.space)
        return {name: carriers[name](values) for name, values in state.items()}
