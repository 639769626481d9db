"""A case with every value evaluated and checked, ready to run."""

import math
from dataclasses import dataclass, replace

from nssim.case.schema import Case, is_automatic
from nssim.case.scope import Scope
from nssim.diagnostics import Request
from nssim.mesh.polygons import Mesh
from nssim.mesh.refine.tree import RefinementTree
from nssim.physics.boundaries.boundary import Boundary
from nssim.physics.conditions import Velocity, Wall
from nssim.physics.data.manufactured import Manufactured
from nssim.physics.flow import DISCRETISATION, Flow
from nssim.simulation.checks import assumptions, flow_checks, scalar_checks
from nssim.simulation.checks.budget import ProblemSize, refuse_if_too_large
from nssim.simulation.checks.concentrations import with_continued_sources
from nssim.simulation.checks.rank_checks import backend_for
from nssim.simulation.setup import boundaries
from nssim.simulation.setup.axis import axis_of, check_axis
from nssim.simulation.setup.data_in_time import warn_of_pulses
from nssim.simulation.setup.fallback import fallback_flow
from nssim.simulation.setup.geometry import case_mesh
from nssim.simulation.setup.laws import with_derived_data, with_laws
from nssim.simulation.setup.output_requests import make_request, refuse_probes_outside
from nssim.simulation.setup.regions import by_region, solids_of
from nssim.simulation.setup.scalars import with_scalars
from nssim.simulation.setup.swirl import warn_of_unbounded_torques, with_swirl
from nssim.simulation.setup.time_steps import Timing, make_timing
from nssim.simulation.setup.viscosities import rounding_notes, with_viscosities
from nssim.solver.marking import FIRST_ORDER, HIGHEST_ORDER, best_order, highest_order
from nssim.solver.options import Options
from nssim.store.checkpoints import Checkpoint
from nssim.store.meshes import unpack_tree
from nssim.support.errors import InputError
from nssim.support.functions import REST, Vector
from nssim.support.messages import warn
from nssim.vem.forms import Convection

_FINEST_ACCURACY = 1e-10
"""The accuracy that round-off still allows."""
_MARGIN_IN_TIME = 3.0
"""By about this factor an unsteady flow's local errors have to be below its accuracy."""
_LARGEST_RHO = 1e100
"""Its square is the default of alpha."""


@dataclass(frozen=True)
class Plan:
    """All that a run needs to know of its case.

    Attributes:
        tree: the mesh, with the cells that it was refined from.
        initial: the initial velocity; None where the case gives none.
        accuracy: None leaves the mesh and the order as they are.
        timing: None for a steady flow.
        notes: the remarks that are printed at the start, unless the run is quiet.
        uses_fallback: the flow has the sturdier equations of `fallback_flow`.
    """

    case: Case
    scope: Scope
    tree: RefinementTree
    order: int
    flow: Flow
    options: Options
    request: Request
    initial: Vector | None
    accuracy: float | None
    timing: Timing | None
    checkpoint_every: int | None
    notes: tuple[str, ...] = ()
    uses_fallback: bool = False

    @property
    def mesh(self) -> Mesh:
        return self.tree.mesh

    def with_fallback(self) -> "Plan":
        return replace(self, flow=fallback_flow(self.flow, self.case), uses_fallback=True)

    def on_mesh(self, tree: RefinementTree, order: int) -> "Plan":
        """This plan on another mesh, or at another order."""
        request = make_request(self.case, self.scope, tree.mesh, self.flow, self.request.exact)
        return replace(self, tree=tree, order=order, request=request)


def _accuracy(case: Case, scope: Scope) -> float | None:
    if case.accuracy is None:
        return None
    if not _FINEST_ACCURACY <= (accuracy := scope.number(case.accuracy, "accuracy")) < 1:
        raise InputError(
            f"accuracy: is {accuracy:g}, but is a relative error from {_FINEST_ACCURACY:g} "
            "to below 1. Try 1e-3."
        )
    if case.solver.method == "classic":
        raise InputError(
            'accuracy: does not go with solver.method = "classic". Remove one of them.'
        )
    return accuracy


def order_of(case: Case, scope: Scope) -> int:
    """The order to begin with."""
    if not is_automatic(case.solver.order):
        return scope.whole_number(case.solver.order, "solver.order", 2, HIGHEST_ORDER)
    if (accuracy := _accuracy(case, scope)) is None:
        raise InputError('solver.order: "auto" needs an accuracy. Add accuracy = 1e-3 at the top.')
    return best_order(accuracy / _MARGIN_IN_TIME) if case.time else FIRST_ORDER


def make_plan(case: Case, resumed: Checkpoint | None = None) -> Plan:
    """Evaluate and check a case.

    A run that is `resumed` keeps its mesh, its order, its tables and its discretisation.
    """
    backend_for(case.solver.backend)  # Refuse one that cannot be had before the mesh is made.
    scope = Scope(case, resumed.contents.tables if resumed else None)
    scope.viscosity  # noqa: B018  (refuse a bad one before the mesh is made)
    if resumed:
        scope.h = resumed.h
    order = resumed.order if resumed else order_of(case, scope)
    mesh = resumed.mesh if resumed else case_mesh(case, scope, order)
    refuse_if_too_large(ProblemSize.of(mesh), order, "mesh")
    scope.check_parameters()
    accuracy = _accuracy(case, scope)
    timing = make_timing(case, scope, accuracy) if case.time else None
    times = timing.checked_times() if timing else [0.0]

    end = timing.end if timing else None
    manufactured = Manufactured(case.exact, scope, mesh.extent, end) if case.exact else None
    flow = with_scalars(_flow(case, scope, mesh, manufactured, times), case, scope, mesh)
    flow = with_continued_sources(flow, mesh, times)
    flow = with_viscosities(with_swirl(flow, case, scope, mesh), case, scope, mesh, accuracy)
    flow = with_derived_data(with_laws(flow, case, scope, mesh), case, mesh, manufactured, end)
    if manufactured:
        _check_exact(manufactured, flow, mesh, times)
    flow = replace(flow, discretisation=resumed.discretisation if resumed else DISCRETISATION)
    if is_automatic(case.solver.order) and not resumed:
        order = min(order, highest_order(mesh, flow))
    if flow.scalars or flow.laws:
        refuse_if_too_large(ProblemSize.of(mesh, flow), order, "mesh")
    boundary = Boundary(mesh, order, flow)
    check_axis(boundary, case, _first_middle_and_last(times))
    flow_checks.check_materials(boundary, case)
    flow_checks.check_boundary(boundary, times, steady=timing is None)
    scalar_checks.check_scalars(boundary, times)
    warn_of_unbounded_torques(boundary, case, times)

    initial = manufactured.solution.velocity if manufactured and timing else None
    if case.initial and case.initial.velocity is not None:
        initial = scope.vector(case.initial.velocity, "initial.velocity")
        flow_checks.check_finite(mesh, initial, times[:1])
    saving = case.checkpoint.every
    plan = Plan(
        case=case,
        scope=scope,
        tree=unpack_tree(resumed.contents.tree if resumed else {}, mesh),
        order=order,
        flow=flow,
        options=_options(case, scope),
        request=make_request(
            case, scope, mesh, flow, manufactured.solution if manufactured else None
        ),
        initial=initial,
        accuracy=accuracy,
        timing=timing,
        checkpoint_every=None if saving is None else scope.whole_number(saving, "checkpoint.every"),
    )
    if timing and not (
        timing.accuracy or manufactured
    ):  # An exact solution shows any error itself.
        warn_of_pulses(boundary, timing.end, timing.step)
    if resumed:
        return plan.with_fallback() if resumed.contents.cured else plan
    refuse_probes_outside(boundary.mesh, plan.request.probes)
    notes = _tell_assumptions(plan, manufactured, boundary, times)
    notes += scalar_checks.tell_of_scalars(case, boundary, times, plan.request.density)
    return replace(plan, notes=(*notes, *rounding_notes(flow, accuracy)))


def _first_middle_and_last(times: list[float]) -> list[float]:
    return sorted({times[0], times[len(times) // 2], times[-1]})


def _options(case: Case, scope: Scope) -> Options:
    solver = case.solver

    def positive(key: str, below: float) -> float | None:
        value = getattr(solver, key)
        if value is None:
            return None
        if not 1 / _LARGEST_RHO**2 < (number := scope.positive(value, f"solver.{key}")) < below:
            advice = "It is relative: try 1e-6." if key == "tolerance" else "Leave it out."
            raise InputError(
                f"solver.{key}: is {number:g}, but must lie between 1e-200 and {below:g}. {advice}"
            )
        return number

    rho = positive("rho", _LARGEST_RHO)
    alpha = positive("alpha", math.inf)
    if rho and not alpha and not rho * rho:
        raise InputError(
            f"solver.rho: is {rho:g}, whose square is 0. Raise it, or give solver.alpha."
        )
    if solver.method != "classic" and (rho or alpha):
        warn('solver.rho and solver.alpha have no effect without method = "classic".')
    limit = solver.max_iterations
    return Options(
        method=solver.method,
        rho=rho,
        alpha=alpha,
        tolerance=positive("tolerance", 1.0),
        max_iterations=None
        if limit is None
        else scope.whole_number(limit, "solver.max_iterations"),
        two_grid=solver.two_grid,
        backend=backend_for(solver.backend),
    )


def _damping(case: Case, scope: Scope) -> float | None:
    if case.solver.damping is None:
        return 0.0 if case.solver.method == "classic" else None
    damping = scope.number(case.solver.damping, "solver.damping")
    if not 0 <= damping <= 100:
        raise InputError(f"solver.damping: is {damping:g}, but must lie from 0 to 100. Try 0.1.")
    return damping


def _check_exact(manufactured: Manufactured, flow: Flow, mesh: Mesh, times: list[float]) -> None:
    x, y = flow_checks.inner_points(mesh, flow.axis)
    for time in _first_middle_and_last(times):
        manufactured.refuse_divergence(flow.axis, x, y, time)
        for function in filter(None, (manufactured.solution.pressure, *flow.force)):
            function(x, y, time)


def _flow(
    case: Case, scope: Scope, mesh: Mesh, manufactured: Manufactured | None, times: list[float]
) -> Flow:
    stokes = case.fluid.equations == "stokes"
    force = REST
    if case.fluid.force is not None:
        force = scope.vector(case.fluid.force, "fluid.force")
        flow_checks.check_finite(mesh, force, times)
    region_forces = {
        name: scope.vector(table.force, f"{key}.force")
        for name, (key, table) in by_region(mesh, case.region, "region").items()
        if table.force is not None
    }
    exact = manufactured.solution if manufactured else None
    if exact:
        flow_checks.check_finite(mesh, exact.velocity, times)
    default: Convection = "skew" if case.solver.method == "classic" else "convective"
    return Flow(
        viscosity=1.0 if scope.viscosity.depends else scope.viscosity.value,
        convection="none" if stokes else case.solver.convection or default,
        force=force,
        conditions=boundaries.conditions(mesh, case, scope, exact),
        elsewhere=Velocity(exact.velocity) if exact else Wall(),
        damping=_damping(case, scope),
        solids=solids_of(mesh, case),
        region_forces=region_forces,
        axis=axis_of(case),
    )


def _tell_assumptions(
    plan: Plan, manufactured: Manufactured | None, boundary: Boundary, times: list[float]
) -> list[str]:
    """Give the warnings, and return the notes."""
    case = plan.case
    for text in plan.mesh.warnings:
        warn(f"mesh: {text}")
    if plan.timing is None:
        data = [function for patch in boundary.patches for function in patch.condition.data()]
        exact = manufactured.solution.velocity if manufactured else ()
        assumptions.warn_of_time([*plan.flow.data_of_flow(), *data, *exact])
    elif (start := plan.request.average_from) is not None and start >= plan.timing.end:
        warn(f"output.average_from: the run ends before t = {start:g}, so its means stay NaN.")
    if case.fluid.force is not None and not plan.flow.is_buoyant:
        assumptions.warn_of_gravity(boundary, plan.request.density, times[-1])
    assumptions.warn_of_cut_inlets(case, plan.scope, boundary, times[len(times) // 2])
    if manufactured and case.fluid.force is None:
        sample_times = _first_middle_and_last(times)
        return assumptions.derived_force(
            case, manufactured, plan.flow.force, boundary, sample_times
        )
    return []
