"""The linear system of one Arrow-Hurwicz iteration."""

from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from nssim.linalg.backends import Backend
from nssim.linalg.low_rank import LowRank, woodbury_inverse
from nssim.physics.boundaries.rigid_motions import has_driven_motion
from nssim.physics.equations import Equations
from nssim.physics.jacobian import Jacobian
from nssim.physics.problem import Problem
from nssim.physics.state import PRESSURE, VELOCITY, State
from nssim.solver.iteration.inverse import Inverter, Robustness
from nssim.solver.iteration.mass_balance import MassBalance
from nssim.support.arrays import Floats
from nssim.vem.forms import Form

_SHIFT = 1e-6
"""The mass, over viscosity / length^2, that makes an operator with free motions regular."""


def least_mass(equations: Equations, form: Form) -> float:
    """The least mass coefficient that makes a matrix with free rigid motions regular."""
    return _SHIFT * form.viscosity / equations.space.mesh.extent**2


def _make_inverter(jacobian: Jacobian, backend: Backend) -> Inverter:
    if backend == "mumps":
        from nssim.solver.iteration.distributed_inverse import DistributedInverter

        return DistributedInverter(jacobian, backend)
    return Inverter(jacobian, backend, Robustness.SINGLE if backend == "tree" else Robustness.PLAIN)


class Operator(NamedTuple):
    """The parameters of the operator `K = a~ + gamma B^T C^-1 B + J` and the pressure step `omega`.

    J is transport linearised `about` a state at `time`, after Oseen or Newton. An empty state
    leaves it out.
    """

    form: Form
    gamma: float
    omega: float
    about: State = {}  # noqa: RUF012
    newton: bool = False
    time: float = 0.0
    thickening: float = 1.0
    is_projection: bool = False

    def of(self, problem: Problem) -> "Operator":
        """This operator with the time, the thickening and the kind of a problem."""
        return self._replace(
            time=problem.time, thickening=problem.thickening, is_projection=problem.is_projection
        )

    @property
    def problem(self) -> Problem:
        """The problem, without loads, whose Jacobian this operator is."""
        problem = Problem(self.time, self.form, {}, {}, nonlinear=bool(self.about))
        return problem._replace(thickening=self.thickening, is_projection=self.is_projection)

    def state(self) -> dict[str, Any]:
        return self._asdict()

    @classmethod
    def restored(cls, state: dict[str, Any]) -> "Operator":
        return cls(**{**state, "form": Form(*state["form"])})


class System:
    """Solves for the corrections du and dp, and factorises whenever the operator is a new one.

    Args:
        solenoidal: hold the divergence moments at zero, their value in the solution, so that a
            pressure is one mean a cell. The step is then taken in mixed form, with omega = gamma.
            Otherwise gamma is zero.
        passive: a group of passive scalars to solve for, in place of the flow.
    """

    def __init__(
        self,
        equations: Equations,
        solenoidal: bool,
        backend: Backend = "tree",
        passive: tuple[str, ...] = (),
    ) -> None:
        self.equations = equations
        self.solenoidal = solenoidal
        self.passive = passive
        self.jacobian = Jacobian(equations, mixed=solenoidal, passive=passive)
        self.inverter = _make_inverter(self.jacobian, backend)
        self._factorised: tuple[Operator, Callable[[Floats], Floats]] | None = None

    def residual(self, problem: Problem, state: State, predicted: Floats | None = None) -> State:
        """The residuals of the fields that this system solves for."""
        if self.passive:
            return {name: self.equations.residual_of(name, problem, state) for name in self.passive}
        return self.equations.residual(problem, state, predicted)

    def has_free_motions(self, form: Form) -> bool:
        """Whether rigid motions are free in this form.

        They also are if no force drives them and the mass is too slight to hold them against
        round-off.
        """
        equations = self.equations
        if self.passive or form.mass >= least_mass(equations, form):
            return False
        return len(equations.free_motions) > 0 and not (form.mass and self._is_driven)

    @cached_property
    def _is_driven(self) -> bool:
        return has_driven_motion(self.equations.boundary, self.equations.constraints)

    def solve(self, operator: Operator, residual: State, state: State) -> State:
        """The corrections to `state`, given its residuals r_u and r_p = -B u:

        [ a~ + J   -B^T      ] [du]   [r_u]            K du = r_u + gamma B^T C^-1 r_p
        [ B        C / gamma ] [dp] = [r_p],  that is,   dp = omega C^-1 (r_p - B du).
        """
        correction = self.jacobian.scatter(
            self._apply_inverse(operator, self.jacobian.gather(residual))
        )
        if self.passive:
            return correction
        if not self.solenoidal:
            correction[PRESSURE] = self._pressure_step(operator, residual, correction[VELOCITY])
        elif self.equations.scalars and self.inverter.robustness == Robustness.SINGLE:
            self._mass_balance.enforce(correction[VELOCITY], residual[PRESSURE])
        boundary = self.equations.boundary
        means = correction[PRESSURE]
        for cells in boundary.closed_basins:
            volumes = boundary.volumes[cells]
            means[cells] -= (state[PRESSURE][cells] + means[cells]) @ volumes / volumes.sum()
        return correction

    @cached_property
    def _mass_balance(self) -> MassBalance:
        return MassBalance(self.equations)

    def _apply_inverse(self, operator: Operator, right: Floats) -> Floats:
        if self._factorised is None or self._factorised[0] is not operator:
            if not len(right) or (operator.form.mass and not right.any()):
                return right  # No fluid, or fluid at rest round a scalar.
            self._factorised = None  # The old factor goes before the new one comes.
            self._factorised = operator, self._invert(operator)
        return self._factorised[1](right)

    def corrections(
        self, problem: Problem, operator: Operator, velocity: Floats, pressure: Floats
    ) -> tuple[Floats, Floats]:
        """du and dp of one iteration, from bare vectors."""
        state = {VELOCITY: velocity, PRESSURE: pressure}
        correction = self.solve(operator, self.equations.residual(problem, state), state)
        return correction[VELOCITY], correction[PRESSURE]

    def _pressure_step(self, operator: Operator, residual: State, step: Floats) -> Floats:
        space = self.equations.space
        fluxes = [
            space.divergence_matrix @ step,
            space.divergence_diagonal * step[space.solenoidal_size :],
        ]
        masses = np.concatenate([space.volumes, space.volumes.repeat(space.modes - 1)])
        return operator.omega * (residual[PRESSURE] - np.concatenate(fluxes)) / masses

    def transposed_inverse(self, operator: Operator) -> Callable[[Floats], Floats]:
        """The inverse of the transpose, on the Jacobian's unknowns; valid until the next solve."""
        self._factorised = None
        return self._invert(operator, transposed=True)

    def _invert(self, operator: Operator, transposed: bool = False) -> Callable[[Floats], Floats]:
        """Factorise. Along each free motion, a multiplier keeps the momentum of the first guess."""
        problem = operator.problem
        held = []
        if self.has_free_motions(operator.form):
            problem = problem.with_velocity_mass(least_mass(self.equations, operator.form))
            held.append(LowRank.constraints(self.momenta))
        compliance = 1 / operator.gamma if self.solenoidal else 0.0
        jacobian = self.jacobian
        at = jacobian.linearisation(
            problem, operator.about, newton=operator.newton, compliance=compliance
        )._replace(transposed=transposed)
        inverse = self.inverter.linearised(at)
        return woodbury_inverse(inverse, jacobian.layout.size, jacobian.couplings(at) + held)

    @cached_property
    def momenta(self) -> Floats:
        """(free motions, unknowns) maps a correction to its momentum along each free motion."""
        rest = self.equations.at_rest()
        motions = [rest | {VELOCITY: motion} for motion in self.equations.free_motions]
        rows = [self.jacobian.gather(rest | self.equations.times_mass(state)) for state in motions]
        return np.reshape(rows, (len(rows), self.jacobian.layout.size))

    def raise_robustness(self) -> bool:
        """Factorise more robustly from now on. False if that is not possible."""
        self._factorised = None
        return self.inverter.raise_robustness()
