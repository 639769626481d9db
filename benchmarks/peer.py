"""The benchmark flows in NGSolve: Taylor-Hood, curved cells, static condensation, TaskManager.

Steady flows take Picard steps and then Newton's, and keep a factorisation for as long as it
contracts well. Unsteady flows take second-order IMEX steps with one factorisation.
"""

import os
from collections.abc import Iterator
from typing import Any

import ngsolve as ng
import numpy as np
from netgen.geom2d import SplineGeometry
from ngsolve.meshes import MakeStructured2DMesh
from threadpoolctl import threadpool_limits

VISCOSITY = 1e-3
ng.SetNumThreads(min(8, len(os.sched_getaffinity(0))))  # as nssim does
threadpool_limits(1, "blas")  # Its own threads would compete with TaskManager's.


def _taylor_hood(
    mesh: Any, order: int, walls: str, viscosity: float = VISCOSITY
) -> tuple[Any, ...]:
    space = ng.VectorH1(mesh, order=order, dirichlet=walls) * ng.H1(mesh, order=order - 1)
    (u, p), (v, q) = space.TnT()
    stokes = (
        viscosity * ng.InnerProduct(ng.Grad(u), ng.Grad(v))
        - ng.div(u) * q
        - ng.div(v) * p
        - 1e-10 * p * q
    )
    return space, u, v, stokes


def _inverse(form: Any, library: str) -> Any:
    """The inverse of the whole operator, from the factorisation of its condensed part."""
    skeleton = form.mat.Inverse(form.space.FreeDofs(coupling=True), inverse=library)
    identity = ng.IdentityMatrix(form.space.ndof)
    return (identity + form.harmonic_extension) @ skeleton @ (
        identity + form.harmonic_extension_trans
    ) + form.inner_solve


def _steady(state: Any, u: Any, v: Any, stokes: Any, tolerance: float) -> Any:
    """Solves in place, and returns the residual."""
    space, velocity = state.space, state.components[0]
    equations = ng.BilinearForm(space, nonassemble=True)
    equations += (stokes + ng.Grad(u) * u * v).Compile() * ng.dx
    carrying, stretching = ng.Parameter(0), ng.Parameter(0)
    linear = stokes + carrying * ng.Grad(u) * velocity * v + stretching * ng.Grad(velocity) * u * v
    jacobian = ng.BilinearForm(linear.Compile() * ng.dx, condense=True)
    start = ng.BilinearForm(stokes.Compile() * ng.dx, nonassemble=True)
    residual, step = state.vec.CreateVector(), state.vec.CreateVector()
    jacobian.Assemble()
    start.Apply(state.vec, residual)
    state.vec.data -= _inverse(jacobian, "sparsecholesky") * residual
    carrying.Set(1)
    change, before, count = 1.0, 1.0, velocity.vec.size
    for _ in range(60):
        if change > 0.02 or change > 0.3 * before:
            stretching.Set(change < 0.3)
            jacobian.Assemble()
            inverse = _inverse(jacobian, "umfpack")
        equations.Apply(state.vec, residual)
        step.data = inverse * residual
        state.vec.data -= step
        before, change = change, ng.Norm(step[:count]) / ng.Norm(velocity.vec)
        if change < tolerance:
            equations.Apply(state.vec, residual)
            return residual
    raise RuntimeError("NGSolve did not converge")


def cavity(
    points: np.ndarray, cells: int, order: int, stretch: float, tolerance: float
) -> np.ndarray:
    """The (2, n) velocity at (2, n) points."""

    def crowd(s: float) -> float:
        return s - stretch * np.sin(2 * np.pi * s) / (2 * np.pi)

    with ng.TaskManager():
        mesh = MakeStructured2DMesh(nx=cells, ny=cells, mapping=lambda x, y: (crowd(x), crowd(y)))
        space, u, v, stokes = _taylor_hood(mesh, order, ".*")
        state = ng.GridFunction(space)
        velocity = state.components[0]
        # Dual interpolation keeps the corners' values, zero, and matches moments along the edges.
        lid = ng.IfPos(ng.x * (1 - ng.x) - 1e-12, 1, 0) * ng.IfPos(ng.y - 1 + 1e-12, 1, 0)
        velocity.components[0].Set(lid, ng.BND, dual=True)
        _steady(state, u, v, stokes, tolerance)
        return velocity(mesh(*points)).T


def step(points: np.ndarray, cells: tuple[int, int], order: int) -> np.ndarray:
    """The vorticity at (2, n) points behind the backward-facing step."""
    with ng.TaskManager():
        mesh = MakeStructured2DMesh(
            nx=cells[0], ny=cells[1], mapping=lambda x, y: (30 * x, y - 0.5)
        )
        space, u, v, stokes = _taylor_hood(mesh, order, "left|top|bottom")
        state = ng.GridFunction(space)
        velocity = state.components[0]
        inflow = ng.IfPos(ng.y, 24 * ng.y * (0.5 - ng.y), 0) * 800 * VISCOSITY
        velocity.components[0].Set(inflow, definedon=mesh.Boundaries("left"))
        _steady(state, u, v, stokes, 1e-5)
        gradient = ng.Grad(velocity)
        return (gradient[1, 0] - gradient[0, 1])(mesh(*points)).ravel()


def _channel(size: float, at_cylinder: float, order: int, peak: float) -> tuple[Any, ...]:
    geometry = SplineGeometry()
    geometry.AddRectangle((0, 0), (2.2, 0.41), bcs=("wall", "outlet", "wall", "inlet"))
    geometry.AddCircle(
        (0.2, 0.2), r=0.05, leftdomain=0, rightdomain=1, bc="cylinder", maxh=at_cylinder
    )
    mesh = ng.Mesh(geometry.GenerateMesh(maxh=size))
    mesh.Curve(order)
    space, u, v, stokes = _taylor_hood(mesh, order, "wall|inlet|cylinder")
    state, tests = ng.GridFunction(space), [ng.GridFunction(space) for _ in range(2)]
    inflow = ng.CF((4 * peak * ng.y * (0.41 - ng.y) / 0.41**2, 0))
    state.components[0].Set(inflow, definedon=mesh.Boundaries("inlet"))
    for test, direction in zip(tests, ((-1, 0), (0, -1)), strict=True):
        test.components[0].Set(ng.CF(direction), definedon=mesh.Boundaries("cylinder"))
    return state, u, v, stokes, [test.vec for test in tests]


def cylinder_steady(size: float, at_cylinder: float, order: int, tolerance: float) -> list[float]:
    """The force on the cylinder."""
    with ng.TaskManager():
        state, u, v, stokes, tests = _channel(size, at_cylinder, order, 0.3)
        residual = _steady(state, u, v, stokes, tolerance)
        return [ng.InnerProduct(residual, test) for test in tests]


def _march(
    state: Any, u: Any, v: Any, stokes: Any, step: float, count: int, test: Any = None
) -> Iterator[float]:
    """Second-order IMEX steps in place. The state has the boundary values.

    With a vector `test` the fluid starts suddenly from rest, and each step yields the reaction on
    it. Otherwise the state has the initial velocity too.
    """
    space, implicit = state.space, (stokes + 1.5 / step * u * v) * ng.dx
    condensed = ng.BilinearForm(implicit, condense=True, symmetric=True).Assemble()
    inverse = _inverse(condensed, "sparsecholesky")
    whole = ng.BilinearForm(implicit, nonassemble=True)
    mass = ng.BilinearForm(u * v / step * ng.dx, check_unused=False).Assemble().mat
    mass = mass.DeleteZeroElements(1e-14 * np.abs(mass.AsVector().FV().NumPy()).max())
    convection = ng.BilinearForm(space, nonassemble=True)
    convection += (ng.Grad(u) * u * v).Compile() * ng.dx
    now = state.vec
    lifted, before, work, right, reaction = (now.CreateVector() for _ in range(5))
    whole.Apply(now, right)
    lifted.data = now - inverse * right
    if test is None:  # With this level before the start, the first step is of first order.
        convection.Apply(now, right)
        right.data -= 1.5 * mass * now
        before.data = 2.5 * now - 1.5 * lifted + 1.5 * inverse * right
    else:
        whole.Apply(test, reaction)
        now.data, before.data = lifted, lifted
    for _ in range(count):
        work.data = 2 * now - before
        convection.Apply(work, right)
        work.data = 0.5 * before - 2 * now
        right.data += mass * work
        before.data = now
        now.data = lifted - inverse * right
        if not ng.Norm(now) < 1e12:
            raise RuntimeError("NGSolve's step is unstable")
        yield 0.0 if test is None else ng.InnerProduct(reaction, now) + ng.InnerProduct(test, right)


def cylinder_shedding(
    size: float, at_cylinder: float, order: int, step: float
) -> tuple[np.ndarray, np.ndarray]:
    """Times up to 8, and the lift force at each."""
    with ng.TaskManager():
        state, u, v, stokes, (_, upward) = _channel(size, at_cylinder, order, 1.5)
        lift = np.fromiter(_march(state, u, v, stokes, step, round(8 / step), upward), float)
        return step * np.arange(1, len(lift) + 1), lift


def dipole(
    xs: np.ndarray, ys: np.ndarray, order: int, step: float
) -> tuple[np.ndarray, np.ndarray]:
    """Times from 0.32 to 0.36 and the enstrophy at each, on quadrangles between these lines."""
    nx, ny = len(xs) - 1, len(ys) - 1
    with ng.TaskManager():
        mesh = MakeStructured2DMesh(
            nx=nx, ny=ny, mapping=lambda x, y: (xs[round(x * nx)], ys[round(y * ny)])
        )
        space, u, v, stokes = _taylor_hood(mesh, order, ".*", 1 / 1250)
        state = ng.GridFunction(space)
        upper, lower = (ng.exp(-(ng.x**2 + (ng.y - y) ** 2) / 0.01) for y in (0.1, -0.1))
        swirls = (ng.y + 0.1) * lower - (ng.y - 0.1) * upper, ng.x * (upper - lower)
        state.components[0].Set(299.528385375226 / 2 * ng.CF(swirls), bonus_intorder=4)
        gradient = ng.Grad(state.components[0])
        density = (gradient[1, 0] - gradient[0, 1]) ** 2 / 2
        stride = round(0.001 / step)
        found = [
            (index * step, ng.Integrate(density, mesh, order=2 * order))
            for index, _ in enumerate(_march(state, u, v, stokes, step, round(0.4 / step)), 1)
            if index % stride == 0 and 0.32 <= index * step <= 0.36
        ]
        return tuple(np.transpose(found))


def impulsive_cylinder(
    grading: float, at_cylinder: float, order: int, step: float
) -> tuple[np.ndarray, np.ndarray]:
    """Times up to 2, and the drag force at each, in the domain of benchmarks/transients.py."""
    geometry = SplineGeometry()
    geometry.AddRectangle((-10, -10), (15, 10), bcs=("far", "outlet", "far", "far"))
    geometry.AddCircle((0, 0), r=0.5, leftdomain=0, rightdomain=1, bc="cylinder", maxh=at_cylinder)
    with ng.TaskManager():
        mesh = ng.Mesh(geometry.GenerateMesh(maxh=5, grading=grading))
        mesh.Curve(order)
        space, u, v, stokes = _taylor_hood(mesh, order, "far|cylinder")
        state, test = ng.GridFunction(space), ng.GridFunction(space)
        state.components[0].Set(ng.CF((1, 0)), definedon=mesh.Boundaries("far"))
        test.components[0].Set(ng.CF((-1, 0)), definedon=mesh.Boundaries("cylinder"))
        drag = np.fromiter(_march(state, u, v, stokes, step, round(2 / step), test.vec), float)
        return step * np.arange(1, len(drag) + 1), drag
