"""A case with every value evaluated and checked, ready to run."""

from dataclasses import dataclass

import numpy as np

from nssim.case.expressions import Expression
from nssim.case.schema import Case
from nssim.case.scope import Scope
from nssim.mesh.polygons import Mesh
from nssim.simulation import boundaries
from nssim.simulation.budget import Size, refuse_if_too_large
from nssim.simulation.clock import Clock
from nssim.simulation.meshing import make_mesh
from nssim.solver.constraints import Constraints
from nssim.solver.flow import Condition, Flow
from nssim.solver.options import Options
from nssim.support.arrays import Floats, Ints
from nssim.support.errors import InputError
from nssim.support.functions import REST, Function, Vector
from nssim.support.messages import warn
from nssim.vem.errors import Solution
from nssim.vem.sampling import Located, Locator
from nssim.vem.space import cell_frames

_CHECKED_POINTS = 4000
_CHECKED_TIMES = 12


@dataclass(frozen=True)
class Plan:
    """Attributes:
    clock: None for a steady flow.
    step: the step asked for, which the clock may have shortened.
    initial: None where the case gives no initial velocity.
    forces: the name that the user wrote to the mesh's name, for each boundary whose force is recorded.
    """

    case: Case
    mesh: Mesh
    order: int
    flow: Flow
    options: Options
    exact: Solution | None
    initial: Vector | None
    clock: Clock | None
    step: float
    snapshot_every: float | None
    checkpoint_every: int | None
    probes: Floats
    located_probes: Located | None
    forces: dict[str, str]


def case_mesh(case: Case, mesh: Mesh | None = None) -> tuple[Mesh, Scope, int]:
    """The mesh with the case's own boundary names, the scope that knows its h, and the order."""
    scope = Scope(case)
    scope.viscosity  # noqa: B018  (refuse a bad one before the mesh is made)
    order = scope.whole(case.solver.order, "solver.order", 2, 5)
    mesh = mesh or make_mesh(case.mesh, scope, order)
    scope.h = mesh.h
    return boundaries.labelled(mesh, case, scope), scope, order


def make_plan(case: Case, mesh: Mesh | None = None) -> Plan:
    """Everything that can be refused is refused here. `mesh` stands in for the one that the case describes."""
    mesh, scope, order = case_mesh(case, mesh)
    refuse_if_too_large(Size.of(mesh), order, "mesh")
    scope.check_parameters()
    clock, step, times = None, 0.0, [0.0]
    if case.time:
        step = scope.positive(case.time.step, "time.step")
        clock = Clock.spanning(0.0, 0, scope.positive(case.time.end, "time.end"), step)
        times = [
            clock.time(index)
            for index in sorted({1, *np.linspace(0, clock.last, _CHECKED_TIMES, dtype=int)})
        ]
    flow, exact = _flow(case, scope, mesh, clock, times)
    _check_boundary(mesh, order, flow, times, steady=clock is None)

    initial = exact.velocity if exact and clock else None
    if case.initial and case.initial.velocity is not None:
        initial = scope.vector(case.initial.velocity, "initial.velocity")
        _check_finite(mesh, initial, times[:1])
    probes = np.array(scope.numbers(case.output.probes or [], "output.probes")).reshape(-1, 2)
    output, saving = case.output.every, case.checkpoint.every
    return Plan(
        case=case,
        mesh=mesh,
        order=order,
        flow=flow,
        options=_options(case, scope),
        exact=exact,
        initial=initial,
        clock=clock,
        step=step,
        snapshot_every=None if output is None else scope.positive(output, "output.every"),
        checkpoint_every=None if saving is None else scope.whole(saving, "checkpoint.every"),
        probes=probes,
        located_probes=_locate(mesh, probes) if len(probes) else None,
        forces={
            name: boundaries.find_name(mesh, name, "output.forces")
            for name in case.output.forces or []
        },
    )


def _options(case: Case, scope: Scope) -> Options:
    solver = case.solver
    rho, alpha, tolerance = (
        None
        if getattr(solver, key) is None
        else scope.positive(getattr(solver, key), f"solver.{key}")
        for key in ("rho", "alpha", "tolerance")
    )
    if tolerance and tolerance >= 1:
        raise InputError(
            f"solver.tolerance: is {tolerance:g}, but is relative and must be below 1. Try 1e-6."
        )
    if solver.method != "classic" and (rho or alpha):
        warn('solver.rho and solver.alpha have no effect without method = "classic".')
    limit = (
        None
        if solver.max_iterations is None
        else scope.whole(solver.max_iterations, "solver.max_iterations")
    )
    return Options(
        solver.method, rho, alpha, tolerance, limit, solver.two_grid, solver.backend or "rslab"
    )


def _flow(
    case: Case, scope: Scope, mesh: Mesh, clock: Clock | None, times: list[float]
) -> tuple[Flow, Solution | None]:
    viscosity, stokes = scope.viscosity, case.fluid.equations == "stokes"
    force, exact = REST, None
    if case.fluid.force is not None:
        force = scope.vector(case.fluid.force, "fluid.force")
        _check_finite(mesh, force, times)
    if case.exact:
        from nssim.physics.manufactured import Manufactured

        made = Manufactured(case.exact, scope, mesh.extent, clock and clock.end)
        exact = made.solution
        _check_finite(mesh, exact.velocity, times)
        # Pressures and derivatives may be singular at a corner, so they are tried away from the vertices.
        some = _some(len(mesh.edges))
        x, y = (mesh.points[mesh.edges[some]].mean(axis=1) - 1e-7 * mesh.edge_normals[some]).T
        force = made.force(viscosity, not stokes) if case.fluid.force is None else force
        for time in {times[0], times[len(times) // 2], times[-1]}:
            made.refuse_divergence(x, y, time)
            for function in filter(None, (exact.pressure, *force)):
                function(x, y, time)
    convection = case.solver.convection or (
        "skew" if case.solver.method == "classic" else "convective"
    )
    conditions = boundaries.conditions(mesh, case, scope, exact)
    elsewhere = Condition(velocity=exact.velocity if exact else REST)
    return Flow(viscosity, "none" if stokes else convection, force, conditions, elsewhere), exact


def _some(count: int) -> slice:
    return slice(None, None, 1 + count // _CHECKED_POINTS)


def _check_finite(
    mesh: Mesh, functions: tuple[Function, ...], times: list[float], edges: Ints | None = None
) -> None:
    """On `edges`, or else on the boundary and a sample of the others."""
    if edges is None:
        edges = np.concatenate(
            [mesh.boundary_edges, np.arange(len(mesh.edges))[_some(len(mesh.edges))]]
        )
    x, y = mesh.points[mesh.edges[edges]].transpose(2, 0, 1).copy()
    for function in functions:
        if isinstance(function, Expression) and not function.zero:
            function.refuse_poles(x, y, times[-1])
            values = function.at(x, y)
            for time in times[: 1 if function.steady else None]:
                values(time)


def _check_boundary(
    mesh: Mesh, order: int, flow: Flow, times: list[float], *, steady: bool
) -> None:
    for name, condition in flow.conditions.items():
        given = (*condition.velocity, *([] if condition.gradient else [condition.pressure]))
        _check_finite(mesh, given, times, mesh.boundaries[name])
    constraints = Constraints(mesh, order, flow)
    for time in times:
        constraints.values(time)
    if steady and not constraints.holds_the_fluid():
        raise InputError(
            "boundary: nothing holds the fluid back, so no steady flow is singled out. "
            "Give some boundary a wall or a velocity."
        )


def _locate(mesh: Mesh, probes: Floats) -> Located:
    located = Locator(mesh, cell_frames(mesh)[0]).locate(*probes.T.copy())
    if len(located.outside):
        x, y = probes[located.outside[0]]
        raise InputError(
            f"output.probes: [{x:g}, {y:g}] lies outside the fluid. Move it inside or onto a boundary."
        )
    return located
