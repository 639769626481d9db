"""The adjoint fields of a force tell how a load changes it."""

import numpy as np
import pytest

from nssim.mesh.generate import structured
from nssim.physics.conditions import Outflow, Velocity
from nssim.physics.equations import Equations
from nssim.physics.flow import Flow
from nssim.physics.state import VELOCITY
from nssim.solver.adjoint import force_adjoints
from nssim.solver.options import Options
from nssim.solver.steady import Steady
from nssim.support.functions import ZERO, constant
from nssim.vem.space import Space


@pytest.mark.parametrize("closed", [False, True])
def test_the_adjoint_gives_the_change_of_a_force(closed):
    space = Space(structured((0, 1, 0, 1), (4, 3), triangles=False), order=3)
    sides = {"top": Velocity((constant(1), ZERO))}
    sides |= {} if closed else {"right": Outflow(backflow="free")}
    equations = Equations(space, Flow(0.05, conditions=sides))
    load = np.zeros(space.size)
    load[: space.solenoidal_size] = 1e-7 * np.sin(np.arange(space.solenoidal_size))
    edges = next(patch.edges for patch in equations.boundary.patches if patch.name == "top")
    nodes = np.unique(space.edge_nodes[edges])

    def solved():
        steady = Steady(equations, Options(tolerance=1e-12))
        while not steady.advance():
            pass
        flow = steady.snapshot().flow
        return flow, steady.solver.system, space.nodal(flow.residual_of(VELOCITY))[nodes].sum(0)

    flow, system, before = solved()
    adjoints = force_adjoints(flow, system, [edges])[0]
    plain = equations.problem

    def loaded(*arguments, **options):
        problem = plain(*arguments, **options)
        return problem._replace(load={VELOCITY: problem.load[VELOCITY] + load})

    equations.problem = loaded
    expected = [fields[VELOCITY] @ load for fields in adjoints]
    np.testing.assert_allclose(solved()[2] - before, expected, rtol=1e-2)
