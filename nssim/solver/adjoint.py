"""The adjoint of a steady flow: how much a disturbance anywhere changes the load on a wall."""

import numpy as np

from nssim.linalg.backends import Backend
from nssim.physics.blocks import Share, submesh
from nssim.physics.estimates.scales import FlowScales
from nssim.physics.jacobian import Jacobian
from nssim.physics.observation import Observation
from nssim.physics.state import PRESSURE, SWIRL, VELOCITY, State
from nssim.physics.terms.base import Linearisation
from nssim.solver.iteration.accelerated import GAMMA
from nssim.solver.system import Operator, System
from nssim.support.arrays import Floats, Ints, offsets_of, ranges
from nssim.support.numerics.interval import lobatto


class _WallRows:
    """The Jacobian's rows for its first field at some nodes.

    The factorised matrix lacks them where a boundary condition fixes those nodes.
    """

    def __init__(self, jacobian: Jacobian, at: Linearisation, nodes: Ints) -> None:
        self._jacobian = jacobian
        space = jacobian.equations.space
        marks = np.zeros(space.size, dtype=bool)
        space.nodal(marks)[nodes] = True
        touching = np.logical_or.reduceat(marks[space.cells.dofs], space.cells.dof_offsets[:-1])
        self._cells = cells = np.flatnonzero(touching)
        share = Share(space.with_mesh(submesh(space.mesh, cells)))
        recipe = jacobian.recipe(at.about, jacobian.parts(at), cells)
        name = jacobian.fields[0]
        self._counts = recipe.counts[name]
        self._entries = share.entries(recipe)
        numbering = space.cells if name == VELOCITY else jacobian.equations.scalars[name].space
        self._dofs = numbering.dofs[ranges(numbering.dof_offsets[cells], self._counts)]

    def weighted_sum(self, field: Floats) -> Floats:
        """(unknowns,) the sum of the rows, weighted by a field that is zero at other nodes."""
        layout = self._jacobian.layout
        cells, counts = self._cells, self._counts
        weights = field[self._dofs]
        widths = layout.widths[cells]
        entries = self._entries[ranges(offsets_of(widths**2)[:-1], counts * widths)]
        lengths = widths.repeat(counts)
        columns = ranges(layout.offsets[cells].repeat(counts), lengths)
        terms = entries * weights.repeat(lengths) * layout.weights[columns]
        return np.bincount(layout.unknowns[columns] + 1, terms, layout.size + 1)[1:]


def force_adjoints(flow: Observation, system: System, walls: list[Ints]) -> list[list[State]]:
    """The adjoint fields of the force on each wall (given by its edges), along x and y or the axis.

    Their product with a load on the equations is the change of that force. On the wall their
    velocity is the unit vector.

    Args:
        system: an accelerated solver's. Its factor is dropped to make room for the transposed one.
    """
    if not walls:
        return []
    equations = flow.equations
    space = equations.space
    jacobian = system.jacobian
    state = flow.state | {PRESSURE: flow.state[PRESSURE][: space.mesh.cells]}
    gamma = GAMMA * FlowScales(equations).stiffness(flow.problem, state)
    operator = Operator(flow.problem.form, gamma, gamma, state, newton=True).of(flow.problem)
    inverse = system.transposed_inverse(operator)
    at = jacobian.linearisation(operator.problem, state, newton=True)
    boundary = equations.boundary
    pressure_rows = np.cumsum(boundary.is_wet) - 1
    adjoints = []
    for edges in walls:
        nodes = space.edge_nodes[edges].ravel()
        rows = _WallRows(jacobian, at, nodes)
        components = []
        for direction in np.eye(2)[[space.axis.axial] if space.axis else [0, 1]]:
            unit = np.zeros(space.size)
            space.nodal(unit)[nodes] = direction
            right = -rows.weighted_sum(unit)
            means = right[jacobian.rows_of(PRESSURE)]
            for cells in boundary.closed_basins:  # The force is that of a pressure with zero mean.
                places, volumes = pressure_rows[cells], space.volumes[cells]
                means[places] -= means[places].sum() * volumes / volumes.sum()
            fields = jacobian.scatter(inverse(right))
            components.append(fields | {VELOCITY: fields[VELOCITY] + unit})
        adjoints.append(components)
    return adjoints


def torque_adjoints(flow: Observation, backend: Backend, walls: list[Ints]) -> list[State]:
    """The adjoint swirl of the torque on each wall about the axis. There it turns at a unit rate.

    The flow in the section is held fixed, so only the swirl's equation is factorised.
    """
    if not walls:
        return []
    space = flow.equations.space
    system = System(flow.equations, False, backend, passive=(SWIRL,))
    jacobian = system.jacobian
    operator = Operator(flow.problem.form, 0.0, 0.0, flow.state, newton=True).of(flow.problem)
    inverse = system.transposed_inverse(operator)
    at = jacobian.linearisation(operator.problem, flow.state, newton=True)
    adjoints = []
    for edges in walls:
        nodes = space.edge_nodes[edges]
        unit = np.zeros_like(flow.state[SWIRL])
        unit[nodes] = space.mesh.points_on(edges, lobatto(space.order)[0])[..., space.axis.radial]
        right = -_WallRows(jacobian, at, nodes.ravel()).weighted_sum(unit)
        adjoints.append({SWIRL: jacobian.scatter(inverse(right))[SWIRL] + unit})
    return adjoints
