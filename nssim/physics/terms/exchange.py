"""A scalar's given flux and transfer through a boundary."""

from nssim.physics.blocks import JacobianPart
from nssim.physics.boundaries.scalar_boundary import Exchanger
from nssim.physics.problem import Problem
from nssim.physics.state import State
from nssim.physics.terms.base import EdgeTerm, Linearisation
from nssim.physics.terms.transport import Transport
from nssim.support.arrays import Floats


class ExchangeTerm(EdgeTerm):
    """The term of an `Exchanger` in its scalar's equation."""

    def __init__(self, transport: Transport, exchanger: Exchanger) -> None:
        super().__init__(transport.space.mesh, exchanger.edges, exchanger.nodes)
        self.field = transport.field
        self._exchanger = exchanger

    def loads(self, problem: Problem, state: State) -> Floats:
        return self._exchanger.inflows(problem.time, state[self.field])

    def derivative(self, at: Linearisation) -> list[JacobianPart]:
        slopes = self._exchanger.slopes(at.problem.time)
        return [self.unknowns.slopes(self.field, self.field, slopes)]

    def conductances(self, problem: Problem, state: State) -> Floats:
        return -self._exchanger.slopes(problem.time).diagonal(0, 1, 2)
