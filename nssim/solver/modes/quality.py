"""Measures of the quality of a mode: its residual, and the part that the mesh does not resolve."""

import numpy as np

from nssim.physics.estimates.thin_layers import blocked_energy_share
from nssim.physics.state import PRESSURE, VELOCITY, State, combine
from nssim.solver.modes.pencil import Mode, Pencil, by_parts
from nssim.solver.modes.rates import weighted_median
from nssim.support.arrays import Floats

_STEP = 1e-5
"""The step of the finite differences, relative to the flow. Only damping makes them inexact."""
_SAME_SHAPE = 0.1
"""The misfit below which a mode is a displacement of the flow."""
_FAINT = 1e-3
"""A pattern below this share of the flow's speed is only the error of a uniform flow."""
_NEARLY_NEUTRAL = 1e-2
"""How far a mesh may take such a mode from zero, as a share of the flow's fastest rate."""


def hidden_share(pencil: Pencil, mode: Mode) -> float:
    """The share of a mode's energy that the cells' polynomials miss, judged at their sides."""
    equations = pencil.equations
    areas = equations.space.volumes
    resolved = hidden = 0.0
    for part in (mode.unknowns.real, mode.unknowns.imag):
        fields = pencil.jacobian.scatter(part)
        polynomials = equations.momentum.polynomials(fields[VELOCITY])
        resolved += polynomials.speed_squared @ areas
        hidden += polynomials.hidden_squared @ areas
        for name, unit in pencil.rates.units.items():
            scalar = equations.scalars[name]
            field = unit * fields[name]
            inner = (scalar.space.cell_coefficients(field) ** 2).sum(axis=1) @ areas
            resolved += inner
            hidden += max(field @ equations.share.scalar_forms.times_mass(field) - inner, 0.0)
    return float(hidden / (resolved + hidden))


def held_back_share(pencil: Pencil, mode: Mode) -> float:
    """The share of a mode's energy that cells too wide for a porous wall's layer hold back."""
    equations = pencil.equations
    parts = [pencil.jacobian.scatter(part) for part in (mode.unknowns.real, mode.unknowns.imag)]
    squares = [equations.momentum.polynomials(part[VELOCITY]).speed_squared for part in parts]
    resistance = equations.resistance(VELOCITY, pencil.problem, pencil.state)
    return blocked_energy_share(equations, resistance, squares[0] + squares[1])


def stabilised_share(pencil: Pencil, mode: Mode) -> float:
    """The share of a mode's inertia that comes from the stabilisation of the velocity's mass."""
    plain = pencil.energy(mode.unknowns, stabilised=False)
    return 1 - plain / pencil.energy(mode.unknowns, stabilised=True)


def shear_reynolds(pencil: Pencil) -> float:
    """Vorticity times the square of the nodes' spacing, over the viscosity, where the shear is.

    A growing mode has layers across which that number is about one.
    """
    equations = pencil.equations
    space = equations.space
    if pencil.problem.form.convection == "none":
        return 0.0
    squares = equations.momentum.polynomials(pencil.state[VELOCITY]).vorticity_squared
    half_widths = 1 / np.linalg.norm(space.cells.frames, 2, axis=(1, 2))
    numbers = np.sqrt(np.abs(squares)) * (2 * half_widths / space.order) ** 2
    viscosity = equations.resistance(VELOCITY, pencil.problem, pencil.state).diffusivity
    return weighted_median(numbers / viscosity, squares * space.mesh.areas)


def is_displacement(pencil: Pencil, mode: Mode) -> bool:
    """Whether a mode only moves the flow along a period, or turns it about the domain's centre.

    A pattern that could stand anywhere has such a mode. It is neutral but for the mesh.
    """
    equations = pencil.equations
    space = equations.space
    mesh = space.mesh
    if mode.value.imag or abs(mode.value) > _NEARLY_NEUTRAL * pencil.rates.fastest:
        return False
    flow = equations.momentum.polynomials(pencil.state[VELOCITY]).velocity
    gradients = flow[:, 1:3].swapaxes(1, 2) @ space.cells.frames
    changes = [
        gradients @ direction for direction in mesh.extent * equations.boundary.periodic_directions
    ]
    if equations.boundary.closed and not (len(equations.boundary.twins) or space.axis):
        quarter_turn = np.array([[0.0, 1.0], [-1.0, 0.0]])
        motion = (mesh.centroids - mesh.areas @ mesh.centroids / mesh.area) @ quarter_turn
        changes.append(np.vecdot(gradients, motion[:, None]) - flow[:, 0] @ quarter_turn)
    weights = np.sqrt(mesh.areas)[:, None]
    span = np.column_stack([(weights * change).ravel() for change in changes])
    least = _FAINT * pencil.rates.speed * np.sqrt(mesh.area)
    span = span[:, np.linalg.norm(span, axis=0) > least]
    velocity = pencil.jacobian.scatter(mode.unknowns.real)[VELOCITY]
    shape = (weights * equations.momentum.polynomials(velocity).velocity[:, 0]).ravel()
    misfit = shape - span @ np.linalg.lstsq(span, shape)[0]
    return bool(np.linalg.norm(misfit) < _SAME_SHAPE * np.linalg.norm(shape))


def _relative_size(pencil: Pencil, direction: State) -> float:
    """The size of a disturbance relative to the flow, in the field where that is greatest."""
    sizes = {name: np.abs(pencil.state[name]).max() or 1.0 for name in pencil.fields}
    sizes |= {
        name: pencil.rates.speed for name in pencil.equations.flow.velocities if name in sizes
    }
    return float(max(np.abs(direction[name]).max() / sizes[name] for name in sizes))


def perturbed_states(
    pencil: Pencil, direction: State, share: float = _STEP
) -> tuple[float, State, State]:
    """A small step, and the steady flow with that much more and less of a disturbance.

    The steady pressure is left out, since the equations are linear in it.
    """
    step = share / (_relative_size(pencil, direction) or 1.0)
    state = pencil.state | {PRESSURE: np.zeros_like(direction[PRESSURE])}
    whole = pencil.equations.at_rest() | direction
    return step, combine([1.0, step], [state, whole]), combine([1.0, -step], [state, whole])


def residual(pencil: Pencil, mode: Mode) -> float:
    """`|(A + lambda M) q|` over `|lambda M q|`, or the relative divergence if that is more.

    A is taken from differences of the nonlinear equations, not from the Jacobian. The flow's
    slowest rate is added to `|lambda|`, which may be zero. Where viscosity acts faster than that,
    the forces on the fluid are judged against its friction instead of its inertia.
    """
    jacobian = pencil.jacobian
    equations = pencil.equations
    problem = pencil.unloaded

    def difference(unknowns: Floats, share: float) -> Floats:
        step, *states = perturbed_states(pencil, jacobian.scatter(unknowns), share)
        ahead, behind = (jacobian.gather(equations.residual(problem, state)) for state in states)
        return (ahead - behind) / (2 * step)

    def derivative(unknowns: Floats) -> Floats:
        if not (equations.coupled or equations.viscous):
            return difference(unknowns, _STEP)
        # Upwinding or damping in a fluid at rest leaves an error in proportion to the step.
        return 2 * difference(unknowns, _STEP / 2) - difference(unknowns, _STEP)

    inertia = pencil.times_mass(mode.unknowns, mode.stabilised)
    rows = by_parts(derivative, mode.unknowns) - mode.value * inertia
    rows += pencil.added_forces(mode.unknowns)
    drives = [
        jacobian.gather(equations.at_rest() | {VELOCITY: load}) for load in equations.drives.loads
    ]
    if len(forces := np.array([*pencil.momenta, *drives])):  # Their multipliers are free.
        rows -= np.linalg.lstsq(forces.T, rows)[0] @ forces
    rows[jacobian.rows_of(VELOCITY)] *= min(1.0, pencil.scale(mode.value) / pencil.rates.friction)
    size = pencil.norm_of_forces(inertia) * pencil.scale(mode.value)
    divergence = np.linalg.norm(rows[jacobian.rows_of(PRESSURE)])
    fluxes = np.linalg.norm(pencil.reduced(mode.unknowns))
    return max(pencil.norm_of_forces(rows) / size, float(divergence / fluxes))
