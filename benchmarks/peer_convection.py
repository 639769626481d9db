"""The heated cavity in NGSolve: Taylor-Hood elements, continuous temperature, static condensation.

It continues in the Rayleigh number on a coarse space, by Newton's method from a rescaled velocity,
and keeps a factorisation for as long as it contracts well.
"""

from typing import Any

import ngsolve as ng
import numpy as np
from ngsolve.meshes import MakeStructured2DMesh

from benchmarks.peer import _inverse

PRANDTL = 0.71
_ON_THE_WAY = 0.6
"""The relative correction after which the next Rayleigh number is taken."""


class _Cavity:
    """The heated cavity's equations and state on one mesh, at one order."""

    def __init__(self, mesh: Any, order: int) -> None:
        velocities = ng.VectorH1(mesh, order=order, dirichlet=".*")
        temperatures = ng.H1(mesh, order=order, dirichlet="left|right")
        space = velocities * ng.H1(mesh, order=order - 1) * temperatures
        (u, p, t), (v, q, s) = space.TnT()
        self.state = ng.GridFunction(space)
        self.rayleigh = ng.Parameter(0)
        self.factorisations = 0
        velocity, _, temperature = self.state.components
        linear = PRANDTL * (ng.InnerProduct(ng.Grad(u), ng.Grad(v)) - self.rayleigh * t * v[1])
        linear += ng.grad(t) * ng.grad(s) - ng.div(u) * q - ng.div(v) * p - 1e-10 * p * q
        self._equations = ng.BilinearForm(space, nonassemble=True)
        self._equations += (linear + ng.Grad(u) * u * v + u * ng.grad(t) * s).Compile() * ng.dx
        newton = (ng.Grad(u) * velocity + ng.Grad(velocity) * u) * v
        newton += (velocity * ng.grad(t) + u * ng.grad(temperature)) * s
        self._jacobian = ng.BilinearForm((linear + newton).Compile() * ng.dx, condense=True)
        self._residual = self.state.vec.CreateVector()

    def solve(self, rayleigh: float, tolerance: float) -> None:
        velocity = self.state.components[0].vec
        velocity *= (rayleigh / (self.rayleigh.Get() or rayleigh)) ** 0.5
        self.rayleigh.Set(rayleigh)
        step = self._residual.CreateVector()
        change = before = 1.0
        for _ in range(40):
            if change > 0.3 * before or change > 0.1:
                self._jacobian.Assemble()
                inverse = _inverse(self._jacobian, "umfpack")
                self.factorisations += 1
            self._equations.Apply(self.state.vec, self._residual)
            step.data = inverse * self._residual
            self.state.vec.data -= step
            before, change = change, ng.Norm(step[: velocity.size]) / ng.Norm(velocity)
            if change < tolerance:
                return
        raise RuntimeError("NGSolve did not converge")

    def nusselt(self) -> float:
        """The Nusselt number from the residual, so that it superconverges."""
        test = ng.GridFunction(self.state.space)
        test.components[2].Set(1 - ng.x)
        self._equations.Apply(self.state.vec, self._residual)
        return ng.InnerProduct(self._residual, test.vec)


def heated_cavity(
    cells: int,
    order: int,
    stretch: float,
    coarse_order: int,
    rayleighs: tuple[float, ...],
    tolerance: float,
) -> tuple[float, int]:
    """The Nusselt number at the last of `rayleighs`, and the factorisations."""

    def crowd(s: float) -> float:
        return s - stretch * np.sin(2 * np.pi * s) / (2 * np.pi)

    with ng.TaskManager():
        mesh = MakeStructured2DMesh(nx=cells, ny=cells, mapping=lambda x, y: (crowd(x), crowd(y)))
        coarse = _Cavity(mesh, coarse_order)
        coarse.state.components[2].Set(0.5 - ng.x)
        for rayleigh in rayleighs:
            coarse.solve(rayleigh, _ON_THE_WAY)
        fine = _Cavity(mesh, order)
        for source, target in zip(coarse.state.components, fine.state.components, strict=True):
            target.Set(source)
        fine.solve(rayleighs[-1], tolerance)
        return fine.nusselt(), coarse.factorisations + fine.factorisations
