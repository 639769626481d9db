"""Choosing a coarser space for a steady flow, and carrying its solution to the fine one."""

from dataclasses import replace

import numpy as np

from nssim.physics.conditions import Periodic
from nssim.physics.equations import Equations
from nssim.physics.estimates.scales import FlowScales
from nssim.physics.state import PRESSURE, VELOCITY, State
from nssim.support.arrays import Floats
from nssim.vem.data import interpolate
from nssim.vem.forms import Momentum
from nssim.vem.sampling import Locator, PiecewiseVelocity
from nssim.vem.scalar_space import ScalarSpace
from nssim.vem.space import Space
from nssim.vem.transfer import Transfer

_FEWEST_UNKNOWNS = 3000
_LEAST_REYNOLDS = 75
"""Below either, the fine space needs so little work that a coarse one saves none."""
_FEWEST_BUOYANT_UNKNOWNS = 1000
"""A buoyant flow has more unknowns than those of its velocity, and needs more factorisations."""
_MOST_COARSENING = 8.0
_LEAST_COARSENING = 3.0
_FEWEST_CELLS = 250


def worth_two_grids(equations: Equations) -> bool:
    """Whether the fine space would need several costly factorisations by itself."""
    flow = equations.flow
    if equations.coupled:
        return equations.space.solenoidal_size >= _FEWEST_BUOYANT_UNKNOWNS
    if flow.convection == "none" or equations.space.solenoidal_size < _FEWEST_UNKNOWNS:
        return False
    speed = np.abs(equations.constraints.values(0.0)).max(initial=0.0)
    return bool(
        speed == 0 or speed * FlowScales(equations).width / flow.viscosity > _LEAST_REYNOLDS
    )


def coarser(equations: Equations) -> Equations | None:
    """The same flow at a lower order or, at the lowest, on a coarser mesh.

    It takes the skew form of convection, which stays stable where a space does not resolve a flow.
    """
    flow = equations.flow
    mesh = equations.boundary.geometry
    order = equations.space.order
    scalars = {name: flow.scalars[name] for name in equations.coupled}
    laws = tuple(law for law in flow.laws if law.equation in (VELOCITY, *scalars))
    flow = replace(flow, scalars=scalars, laws=laws)
    if flow.convection != "none":
        flow = replace(flow, convection="skew")
    if order > 2:
        space = equations.space.with_mesh(mesh, max(2, order - 2))
        return Equations(space, flow, strict=False)
    factor = min(_MOST_COARSENING, mesh.cells / _FEWEST_CELLS)
    periodic = any(isinstance(condition, Periodic) for condition in flow.conditions.values())
    if factor < _LEAST_COARSENING or periodic or flow.has_regions:
        return None
    from nssim.mesh.generate import coarsen

    coarse = coarsen(mesh, factor)
    names = set(flow.conditions).union(*(scalar.conditions for scalar in flow.scalars.values()))
    if coarse is None or not names <= set(coarse.boundaries):
        return None
    return Equations(Space(coarse, 2, flow.axis), flow, strict=False)


def prolong(coarse: Equations, fine: Equations, state: State) -> State:
    """Carry the fields of the coarse space over to the fine one."""
    scalars = {
        name: _prolong_scalar(coarse.scalars[name].space, fine.scalars[name].space, state[name])
        for name in fine.coupled
    }
    return _prolong_flow(coarse.space, fine.space, coarse.momentum, state) | scalars


def _prolong_scalar(source: ScalarSpace, target: ScalarSpace, field: Floats) -> Floats:
    if source.mesh.as_given() is target.mesh.as_given():
        return Transfer(source.flow, target.flow).scalar(source, target, field)
    locator = Locator(source.mesh, source.flow.cells.frames)
    known = source.polynomials(field), source.traces(field)
    return target.interpolate(lambda x, y: locator.locate(x, y, anywhere=True).scalar(*known))


def _prolong_flow(source: Space, target: Space, momentum: Momentum, state: State) -> State:
    velocity = state[VELOCITY]
    polynomials = momentum.polynomials(velocity).velocity
    flow = PiecewiseVelocity(source.nodal(velocity)[source.edge_nodes], polynomials)
    if source.mesh.as_given() is target.mesh.as_given():
        raised = Transfer(source, target).piecewise_velocity(flow)
        return {VELOCITY: raised, PRESSURE: state[PRESSURE]}
    locator = Locator(source.mesh, source.cells.frames)
    guess = interpolate(
        target, lambda x, y: locator.locate(x, y, anywhere=True).velocity(flow), solenoidal=True
    )
    centres = locator.locate(*target.mesh.centroids.T.copy(), anywhere=True)
    return {VELOCITY: guess, PRESSURE: centres.scalar(state[PRESSURE][:, None])}
