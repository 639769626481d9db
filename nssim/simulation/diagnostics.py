"""The numbers that history.nc records at each step."""

import math
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from nssim.simulation.boundaries import variable_suffix
from nssim.simulation.forces import Force
from nssim.simulation.plan import Plan
from nssim.solver.equations import Equations
from nssim.solver.outflow import SkewFlux
from nssim.solver.snapshot import Snapshot
from nssim.support.arrays import Floats, Ints
from nssim.support.interval import lagrange, lobatto
from nssim.vem.errors import Errors
from nssim.vem.forms import Polynomials
from nssim.vem.polynomials import monomials
from nssim.vem.sampling import Located
from nssim.vem.space import Space


class View:
    """A snapshot with what follows from it, each computed when first needed."""

    def __init__(self, equations: Equations, snapshot: Snapshot) -> None:
        self.equations, self.snapshot, self.velocity = equations, snapshot, snapshot.velocity

    @cached_property
    def polynomials(self) -> Polynomials:
        return self.equations.momentum.polynomials(self.velocity)

    def balance(self, batches: Ints | None = None) -> tuple[Floats, Floats]:
        """The residual of the terms inside the fluid, and the whole pressure, valid on `batches`."""
        equations, problem = self.equations, self.snapshot.problem
        residual = equations.body_force(self.snapshot.time).copy()
        equations.momentum.subtract(
            residual, problem.form, self.velocity, problem.history, chosen=batches
        )
        for term in equations.boundary_terms:
            if isinstance(term, SkewFlux):
                term.subtract(residual, self.velocity)
        return residual, equations.whole_pressure(self.snapshot.pressure, residual)

    @cached_property
    def whole_balance(self) -> tuple[Floats, Floats]:
        return self.balance()

    @property
    def pressure(self) -> Floats:
        return self.whole_balance[1]


class _Probes:
    """`Located.velocity` and `Located.scalar` as small matrices, since the points never change."""

    def __init__(self, space: Space, located: Located) -> None:
        self._space, self.cells, self._by_edge = space, located.cells, located.by_edge
        table = monomials(located.xi, located.eta, space.order).T
        self._pressure, self._velocity = table[:, : space.modes].copy(), table[:, None].copy()
        self._velocity[located.by_edge, 0] -= monomials(*located.feet, space.order).T
        pairs = (located.shares[located.points], (located.points, np.arange(len(located.points))))
        self._mean = csr_array(pairs, shape=(located.count, len(located.points)))
        self._nodes, self._weights = (
            space.edge_nodes[located.edges],
            lagrange(space.order, located.fractions)[:, None],
        )

    def __call__(self, view: View, pressure: Floats) -> dict[str, Floats]:
        space, values = self._space, np.empty((len(self.cells), 3))
        values[:, :2] = (self._velocity @ view.polynomials.velocity[self.cells])[:, 0]
        values[self._by_edge, :2] += (self._weights @ space.nodal(view.velocity)[self._nodes])[:, 0]
        values[:, 2] = np.einsum(
            "pm,pm->p", self._pressure, space.pressure_polynomials(pressure, self.cells)
        )
        return dict(zip(("probe_u", "probe_v", "probe_p"), (self._mean @ values).T, strict=True))


def _flux_matrix(space: Space, parts: list[Ints]) -> csr_array:
    """(parts, size) the outward flux through each list of boundary edges."""
    edges = np.concatenate([np.empty(0, dtype=np.int64), *parts])
    values = lobatto(space.order)[1][:, None] * space.mesh.edge_normals[edges, None]
    columns = 2 * space.edge_nodes[edges, :, None] + np.arange(2)
    rows = np.repeat(np.arange(len(parts)), [2 * (space.order + 1) * len(part) for part in parts])
    return csr_array((values.ravel(), (rows, columns.ravel())), shape=(len(parts), space.size))


class Monitor:
    def __init__(self, plan: Plan, equations: Equations) -> None:
        self._space = space = equations.space
        mesh = space.mesh
        self._errors = plan.exact and Errors(space, plan.exact, equations.constraints.closed)
        self._probes = plan.located_probes and _Probes(space, plan.located_probes)
        self._forces = {
            variable_suffix(written): Force(space, mesh.boundaries[name], plan.flow.viscosity)
            for written, name in plan.forces.items()
        }
        needed = [part.cells for part in (*self._forces.values(), self._probes) if part]
        self._batches = np.unique(space.batch_of[np.concatenate(needed)]) if needed else None
        tags = {
            tag: name for tag, name in mesh.aliases.items() if tag in (plan.case.boundary or {})
        }
        parts = {**{name: name for name in mesh.boundaries}, **tags}
        self._flux_names = [f"flux_{variable_suffix(name)}" for name in parts]
        self._fluxes = _flux_matrix(space, [mesh.boundaries[name] for name in parts.values()])

        self.long_names = {
            "iterations": "Arrow-Hurwicz iterations",
            "factorisations": "factorisations so far",
            "residual": "size of the last correction",
            "divergence": "L2 norm of the divergence",
            "kinetic_energy": "kinetic energy",
            "enstrophy": "enstrophy",
            "cfl": "CFL number",
            **{
                key: f"outward flux through {name}"
                for key, name in zip(self._flux_names, parts, strict=True)
            },
            **{
                f"force_{axis}_{n}": f"{axis} force of the fluid on {n}"
                for n in self._forces
                for axis in "xy"
            },
        }
        if self._probes:
            self.long_names |= {
                "probe_u": "x velocity",
                "probe_v": "y velocity",
                "probe_p": "pressure",
            }
        if plan.exact:
            self.long_names["error_velocity_h1"] = "velocity error in the H1 seminorm"
            self.long_names["error_velocity_l2"] = "velocity error in the L2 norm"
            if plan.exact.pressure:
                self.long_names["error_pressure_l2"] = "pressure error in the L2 norm"

    def measure(self, view: View, step: float) -> dict[str, Any]:
        """Every entry of `long_names` but the count of factorisations."""
        snapshot, areas = view.snapshot, self._space.mesh.areas
        squares = view.polynomials.squares
        record: dict[str, Any] = {
            "iterations": snapshot.iterations,
            "residual": snapshot.residual,
            "divergence": self._space.divergence_norm(view.velocity),
            "kinetic_energy": squares[0] @ areas / 2,
            "enstrophy": squares[1] @ areas / 2,
            "cfl": step * math.sqrt((squares[2] / areas).max()),
        }
        record.update(zip(self._flux_names, self._fluxes @ view.velocity, strict=True))
        if self._errors:
            record |= self._errors(snapshot.time, view.velocity, view.pressure)
        if self._batches is not None:
            residual, pressure = view.whole_balance if self._errors else view.balance(self._batches)
            for name, force in self._forces.items():
                x, y = force(residual, view.velocity, view.polynomials.velocity, pressure)
                record[f"force_x_{name}"], record[f"force_y_{name}"] = x, y
            if self._probes:
                record |= self._probes(view, pressure)
        return record
