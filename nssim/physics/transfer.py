"""Carrying a state to a finer or a coarser mesh, or to another order."""

from collections.abc import Callable
from functools import partial

import numpy as np

from nssim.physics.equations import Equations
from nssim.physics.state import PRESSURE, VELOCITY, State
from nssim.support.arrays import Floats, Ints
from nssim.vem.restriction import Restriction
from nssim.vem.transfer import Transfer


class StateTransfer:
    """Carries all fields of a state. Without `spaces` the two equations share their mesh."""

    def __init__(
        self, source: Equations, target: Equations, spaces: Transfer | Restriction | None = None
    ) -> None:
        self.source = source
        self.target = target
        self.spaces = spaces or Transfer(source.space, target.space)

    @classmethod
    def to_children(cls, source: Equations, target: Equations, parents: Ints) -> "StateTransfer":
        return cls(source, target, Transfer(source.space, target.space, parents))

    def __call__(self, state: State) -> State:
        """Transfers whichever fields the state has. The pressure comes as cell means."""
        transfers: dict[str, Callable[[Floats], Floats]] = {
            VELOCITY: self.spaces.velocity,
            PRESSURE: self.spaces.pressure,
        }
        for name, transport in self.target.scalars.items():
            transfers[name] = partial(
                self.spaces.scalar, self.source.scalars[name].space, transport.space
            )
        return {
            name: transfers.get(name, self._wall_values)(values) for name, values in state.items()
        }

    def _wall_values(self, values: Floats) -> Floats:
        """Transfers an entry that is no field, but has k + 1 values on each boundary edge."""
        source, target = self.source.space, self.target.space
        on_edges = np.zeros((len(source.mesh.edges), source.order + 1, 1))
        on_edges[source.mesh.boundary_edges, :, 0] = values.reshape(-1, source.order + 1)
        return self.spaces.along_old_edges(on_edges, target.mesh.boundary_edges).ravel()
