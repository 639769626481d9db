"""Refusing scalars that have no answer, and telling what is assumed of the others."""

import numpy as np

from nssim.case.schema import Case
from nssim.physics.boundaries.boundary import Boundary
from nssim.physics.boundaries.scalar_boundary import ScalarBoundary, inlets
from nssim.physics.equations import Equations
from nssim.physics.estimates.buoyant_scales import top_heavy_rayleigh
from nssim.physics.observation import Observation
from nssim.physics.terms.transport import Transport
from nssim.simulation.checks import assumptions
from nssim.simulation.checks.flow_checks import check_finite, inner_points
from nssim.simulation.checks.openings import warn_of_given_pressures
from nssim.simulation.checks.point_contacts import warn_of_point_contacts
from nssim.simulation.setup.scalars import is_undriven
from nssim.support.arrays import Bools, Floats
from nssim.support.errors import InputError
from nssim.support.functions import ZERO
from nssim.support.messages import warn

_IMBALANCE = 1e-4
"""The share of all gains and losses that may be left over, as the error of their quadrature."""

_FAR = 3.0
"""Zero is an unlikely initial value if the boundary's values lie this many of their ranges away."""

_SAME = 1e-9
"""Values within this share of each other have no range."""

_NO_SOURCE = 1e-6
"""A derived source below this share of the equation's terms is round-off."""


def check_scalars(boundary: Boundary, times: list[float]) -> None:
    mesh = boundary.mesh
    for name, scalar in boundary.flow.scalars.items():
        inside = [*(scalar.buoyancy or ()), scalar.exact.value if scalar.exact else scalar.source]
        check_finite(mesh, inside, times)
        check_finite(mesh, filter(None, [scalar.initial]), times[:1])
        scalar_boundary = ScalarBoundary(boundary, name)
        if name not in boundary.flow.velocities:
            _check_places(name, scalar_boundary)
        for stretch in scalar_boundary.stretches:
            check_finite(mesh, stretch.condition, times, stretch.edges)
            for exchanger in (
                one for one in scalar_boundary.exchangers if one.edges is stretch.edges
            ):
                if (least := min(exchanger.transfer(time).min() for time in times)) < 0:
                    raise InputError(
                        f"scalar.{name}.boundary.{stretch.name}.transfer: falls to {least:g}, but "
                        "cannot be negative. The flux into the fluid is transfer (ambient - value)."
                    )


def _check_places(name: str, boundary: ScalarBoundary) -> None:
    scalar = boundary.whole.flow.scalars[name]
    if not boundary.is_present.any():
        raise InputError(
            f"scalar.{name}: lives nowhere, since all is solid. Add a table "
            f"[scalar.{name}.region.NAME] for each solid that it enters."
        )
    for side in scalar.conditions.keys() - {stretch.name for stretch in boundary.stretches}:
        raise InputError(
            f"scalar.{name}.boundary.{side}: is no boundary of {name}, which passes through it or "
            f"never reaches it. Remove it. {name} enters the solids for which it has a table "
            f"[scalar.{name}.region.NAME], where a source can be given."
        )


def _unheld_bodies(transport: Transport) -> list[Bools]:
    """The cells of each connected part of a scalar's domain that no boundary sets a level in."""
    boundary = transport.boundary
    bodies = boundary.whole.bodies(boundary.twins)
    holding = [boundary.given_edges, *(edges for edges, _ in boundary.open_values)]
    holding += [
        exchanger.edges[exchanger.slopes(0.0).any(axis=(1, 2))] for exchanger in boundary.exchangers
    ]
    held = bodies[transport.space.mesh.cells_at(np.concatenate(holding))]
    return [bodies == body for body in np.setdiff1d(bodies[boundary.is_present], held)]


def _reactions_hold(equations: Equations, names: list[str], cells: Bools) -> bool:
    """Whether the sources in these cells fix the levels of all these scalars, in some state."""
    rng = np.random.default_rng(0)
    problem = equations.problem(0.0)
    state = equations.admissible({}, 0.0)
    for name, transport in equations.scalars.items():
        level = transport.boundary.level or 1.0
        state[name] = level * rng.uniform(0.5, 1.0) * transport.space.one
    slopes = np.zeros((len(names), len(names)))
    for law in (law for law in equations.laws if law.field in names):
        weights = law.rule.weights * cells[law.cells].repeat(np.diff(law.rule.offsets))
        rows = [(law.source_derivatives(problem, state, by) @ weights).sum() for by in names]
        slopes[names.index(law.field)] += rows
    for axis in range(2):
        sizes = np.abs(slopes).max(axis=axis, keepdims=True)
        slopes /= np.where(sizes > 0, sizes, 1.0)
    return bool(np.linalg.matrix_rank(slopes, tol=_SAME) == len(names))


def check_steady_scalars(equations: Equations) -> None:
    """Refuse a steady scalar whose level no boundary or reaction sets."""
    scalars = {n: one for n, one in equations.scalars.items() if n not in equations.flow.velocities}
    unheld = {name: _unheld_bodies(transport) for name, transport in scalars.items()}
    for name, transport in scalars.items():
        for cells in unheld[name]:
            loose = [n for n in unheld if any((cells & other).any() for other in unheld[n])]
            reacts = any(law.field == name for law in equations.laws)
            reacting = [n for n in loose if any(law.field == n for law in equations.laws)]
            if not (reacts and _reactions_hold(equations, reacting, cells)):
                _refuse_unheld(equations, transport, cells, reacts=reacts)


def _refuse_unheld(
    equations: Equations, transport: Transport, cells: Bools, *, reacts: bool
) -> None:
    name = transport.field
    remedy = "Give some boundary a value, or a transfer and an ambient; or add a [time] table."
    where = ""
    if (cells != transport.boundary.is_present).any():
        x, y = transport.space.mesh.centroids[cells][0]
        where = f" in the part of the domain round ({x:.3g}, {y:.3g})"
    sealed = equations.boundary.closed and not len(inlets(equations.boundary, [0.0]))
    if sealed and not (where or reacts) and (gain := _net_gain(transport)):
        raise InputError(
            f"scalar.{name}: its source and fluxes add {gain:.6g} in each unit of time and "
            f"nothing balances that, so there is no steady state. {remedy}"
        )
    raise InputError(
        f"scalar.{name}: nothing fixes its level{where}, so "
        f"{'there is no single' if reacts else 'any constant could be added to a'} steady state. "
        f"{remedy}"
    )


def _net_gain(transport: Transport) -> float:
    space = transport.space
    inflows = [
        exchanger.inflows(0.0, space.one).ravel() for exchanger in transport.boundary.exchangers
    ]
    gains = np.concatenate([space.cell_coefficients(transport.load(0.0))[:, 0], *inflows])
    gains *= transport.scalar.capacity
    return float(gains.sum()) if abs(gains.sum()) > _IMBALANCE * np.abs(gains).sum() else 0.0


def tell_of_scalars(
    case: Case, boundary: Boundary, times: list[float], density: float | None
) -> list[str]:
    """Give the warnings, and return the notes."""
    notes = []
    weights = []
    for name, scalar in boundary.flow.scalars.items():
        if name in boundary.flow.velocities:
            if case.time is None:
                assumptions.warn_of_time([scalar.exact.value] if scalar.exact else scalar.data())
            continue
        scalar_boundary = ScalarBoundary(boundary, name)
        _warn_of_inlets(name, boundary, scalar_boundary, times)
        warn_of_point_contacts(name, scalar_boundary)
        if case.time is None:
            assumptions.warn_of_time([scalar.exact.value] if scalar.exact else scalar.data())
        elif scalar.initial is None and not (case.initial and case.initial.from_):
            _warn_of_start(name, scalar_boundary.outside_on(boundary.mesh.boundary_edges, [0.0]))
        notes += _tell_of_source(case, name, boundary, times[len(times) // 2])
        if scalar.buoyancy:
            weights.append((scalar.buoyancy, scalar_boundary))
    if weights:
        warn_of_given_pressures(boundary, weights, density, times)
    return notes


def _warn_of_inlets(
    name: str, boundary: Boundary, scalar_boundary: ScalarBoundary, times: list[float]
) -> None:
    """Warn of inlets without a value: fluid there takes one from downstream, by diffusion."""
    transfers = [
        exchanger.edges
        for exchanger in scalar_boundary.exchangers
        if not exchanger.condition.transfer.zero
    ]
    unset = np.setdiff1d(
        inlets(boundary, times), np.concatenate([scalar_boundary.given_edges, *transfers])
    )
    for patch in boundary.patches:
        if np.isin(patch.edges, unset).any():
            where = f"'{patch.name}'" if patch.name else "the boundary"
            warn(
                f"scalar.{name}: fluid enters through {where}, where {name} has no value, so it "
                f"brings in whatever is already there. Give one in [scalar.{name}.boundary]."
            )


def _warn_of_start(name: str, values: Floats) -> None:
    """Warn of a forgotten initial value, as with temperatures in kelvins on the boundary."""
    if len(values) and _SAME * np.abs(values).max() < np.ptp(values) < np.abs(values).min() / _FAR:
        warn(
            f"scalar.{name}: starts at 0, far from the {values.min():g} to {values.max():g} on "
            f"its boundaries. Set scalar.{name}.initial."
        )


def _tell_of_source(case: Case, name: str, boundary: Boundary, time: float) -> list[str]:
    """A note on a derived source; a warning if the case also states a problem of its own."""
    assert case.scalar
    table = case.scalar[name]
    scalar = boundary.flow.scalars[name]
    if not scalar.exact or (
        table.source is not None and scalar.given_source in (None, scalar.source)
    ):
        return []
    if not (case.exact or is_undriven(case, boundary.flow)):
        warn(
            f"scalar.{name}.exact: no source can be derived from it without the velocity of an "
            f"[exact] table, so there is none. Add that table, or set scalar.{name}.source."
        )
        return []
    x, y = inner_points(boundary.mesh, boundary.axis)
    given = (scalar.given_source or ZERO)(x, y, time)
    size = np.abs(scalar.source(x, y, time) - given).max()
    slope = np.abs([component(x, y, time) for component in scalar.exact.gradient]).max()
    if size <= _NO_SOURCE * (scalar.diffusivity or 1.0) * slope / boundary.mesh.extent:
        return []
    text = (
        f"scalar.{name}.exact does not solve its equation by itself, so a source of up to "
        f"{size * scalar.capacity:.3g} was derived from it and added."
    )
    text += " To test it without, set its source to 0." if table.source is None else ""
    if table.boundary or (case.time and table.initial is not None):
        warn(text)
        return []
    return [text]


def unstable_rest_warning(flow: Observation) -> str | None:
    """A warning for a steady answer that only conducts, although it may well be unstable."""
    rayleigh = top_heavy_rayleigh(flow.equations, flow.state)
    if rayleigh is None:
        return None
    name = next(iter(flow.equations.buoyant))
    return (
        f"the fluid is at rest with heavy layers on light ones, at a Rayleigh number of about "
        f"{rayleigh:.3g}, so this steady state may be unstable. To find the convection, add a "
        f"disturbance to scalar.{name}.initial; `nssim stability` shows whether one would grow."
    )
