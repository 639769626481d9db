"""Passive scalars, which are solved group by group once the flow is known."""

from nssim.linalg.backends import Backend
from nssim.physics.equations import Equations
from nssim.physics.observation import Observation
from nssim.physics.state import only
from nssim.solver.accelerated import TOLERANCE, Accelerated
from nssim.solver.acceptance import Acceptance, Defect
from nssim.solver.arrow_hurwicz import ArrowHurwicz, StoppingRule
from nssim.solver.system import System

_MOST_ITERATIONS = 200
"""A new operator solves the problem at once, so more than a few are never needed."""


class PassiveSolver:
    """The loop of one group, with an operator of its own that it keeps while that pays."""

    def __init__(self, equations: Equations, names: tuple[str, ...], backend: Backend) -> None:
        self._names = names
        system = System(equations, False, backend, passive=names)
        self.loop = ArrowHurwicz(Accelerated(system))
        self._acceptance = Acceptance(system)

    def solve(self, flow: Observation, rule: StoppingRule) -> Observation | Defect:
        """The same flow with the scalars that it carries, or why none was found."""
        loop = self.loop
        problem = flow.problem._replace(nonlinear=not flow.problem.is_projection)
        if problem.nonlinear:
            flow.equations.share.carrier(flow.velocity, flow.polynomials.velocity)
        renew = not (problem.form.mass and loop.operator and loop.operator.about)
        while True:
            loop.begin(problem, flow.state, close=renew)
            for _ in range(_MOST_ITERATIONS):
                if loop.advance(problem, rule) != "running":
                    break
            answer = flow.with_scalars(only(loop.iterate.state, self._names))
            if loop.iterate.status == "converged":
                defect = self._acceptance.defect(answer, loop.iterate.error, loop.iterate.noises)
            else:
                defect = Defect(
                    f"the correction of {' and '.join(self._names)}", self._excess(rule)
                )
            if defect is None:
                return answer
            if renew and not loop.system.take_more_care():
                return defect
            loop.operator = None
            renew = True

    def _excess(self, rule: StoppingRule) -> float:
        return min(self.loop.iterate.changes) / (rule.tolerance or TOLERANCE)
