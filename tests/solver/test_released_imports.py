"""A user's own iteration, written as the first releases documented it."""

import numpy as np

from nssim.functions import ZERO, constant
from nssim.mesh.generate import structured
from nssim.solver.equations import Equations
from nssim.solver.flow import Condition, Flow
from nssim.solver.system import Operator, System
from nssim.vem.space import Space


def test_another_iteration():
    space = Space(structured((0, 1, 0, 1), (8, 8), triangles=False), order=3)
    equations = Equations(
        space, Flow(0.05, conditions={"top": Condition(velocity=(constant(1), ZERO))})
    )
    system, problem = System(equations, solenoidal=True), equations.problem(time=0)
    operator = Operator(problem.form, gamma=100, omega=100)
    u, p = equations.constrained(np.zeros(space.size), 0), np.zeros(space.mesh.cells)
    for _ in range(30):
        du, dp = system.corrections(problem, operator, u, p)
        u, p = u + du, p + dp
    assert abs(du).max() < 1e-9
