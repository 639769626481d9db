"""Choosing a coarser space for a steady flow, and carrying its solution to the fine one."""

from dataclasses import replace

import numpy as np

from nssim.solver.equations import Equations
from nssim.support.arrays import Floats
from nssim.support.interval import lagrange, lobatto
from nssim.vem.data import from_moments, interpolate
from nssim.vem.polynomials import dimension
from nssim.vem.sampling import Locator, PiecewiseVelocity
from nssim.vem.space import Space

_COARSENING = 8.0
_FEWEST_CELLS = 250


def worth_two_grids(equations: Equations) -> bool:
    """Whether the fine space would need several costly factorisations to reach the solution by itself."""
    mesh, flow = equations.space.mesh, equations.flow
    if flow.convection == "none" or equations.space.solenoidal_size < 3000:
        return False
    speed = np.abs(equations.constraints.values(0.0)).max(initial=0.0)
    width = 4 * mesh.area / np.hypot(*mesh.edge_normals[mesh.boundary_edges].T).sum()
    return bool(speed == 0 or speed * width / flow.viscosity > 75)


def coarser(equations: Equations) -> Equations | None:
    """The same flow at a lower order or, at the lowest, on a coarser mesh.

    It takes the skew form of convection, which stays stable where a space does not resolve the flow.
    """
    space, flow = equations.space, equations.flow
    if flow.convection != "none":
        flow = replace(flow, convection="skew")
    if space.order > 2:
        return Equations(Space(space.mesh, max(2, space.order - 2)), flow, strict=False)
    factor = min(_COARSENING, space.mesh.cells / _FEWEST_CELLS)
    if factor < 3:
        return None
    from nssim.mesh.generate import coarsen

    mesh = coarsen(space.mesh, factor)
    if mesh is None or not set(flow.conditions) <= set(mesh.boundaries):
        return None
    return Equations(Space(mesh, 2), flow, strict=False)


def prolong(
    coarse: Equations, fine: Equations, velocity: Floats, pressure: Floats
) -> tuple[Floats, Floats]:
    """A velocity vector and mean pressures on the fine space."""
    source, target = coarse.space, fine.space
    polynomials = coarse.momentum.polynomials(velocity).velocity
    if source.mesh is target.mesh:
        inner = (
            lagrange(source.order, lobatto(target.order)[0][1:-1])
            @ source.nodal(velocity)[source.edge_nodes]
        )
        nodal = np.concatenate(
            [source.nodal(velocity)[: len(source.mesh.points)], inner.reshape(-1, 2)]
        )
        products = target.batches.products[: dimension(source.order), : dimension(target.order - 2)]
        low = polynomials.transpose(0, 2, 1) @ target.cells.moments[:, products]
        return from_moments(target, nodal, low, solenoidal=True), pressure
    locator = Locator(source.mesh, source.cells.frames)
    flow = PiecewiseVelocity(source.nodal(velocity)[source.edge_nodes], polynomials)
    guess = interpolate(
        target, lambda x, y: locator.locate(x, y, anywhere=True).velocity(flow), solenoidal=True
    )
    return guess, locator.locate(*target.mesh.centroids.T, anywhere=True).scalar(pressure[:, None])
