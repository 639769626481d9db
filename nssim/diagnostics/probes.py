"""The flow at fixed points."""

from typing import Any

import numpy as np

from nssim.diagnostics.base import Diagnostic, Variable, nan_outside
from nssim.solver.snapshot import Snapshot
from nssim.support.arrays import Floats
from nssim.support.numerics.interval import lagrange
from nssim.vem.polynomials import monomials
from nssim.vem.sampling import Locator


class Probes(Diagnostic):
    """Records the velocity, the pressure and the scalars at the probes.

    It evaluates them as `LocatedPoints` does, but with matrices that are built once.
    """

    def declare(self) -> dict[str, Variable]:
        points = self.request.probes
        if not len(points):
            return {}
        self._prepare(points)
        sizes = {"probe": len(points)}
        return {
            "probe_u": Variable("x velocity at the probes", sizes),
            "probe_v": Variable("y velocity at the probes", sizes),
            "probe_p": Variable("pressure at the probes", sizes, stress=True),
            "probe_x": Variable("x of the probes", sizes, values=points[:, 0]),
            "probe_y": Variable("y of the probes", sizes, values=points[:, 1]),
            **{f"probe_{n}": Variable(f"{n} at the probes", sizes) for n in self.equations.scalars},
        }

    def _prepare(self, points: Floats) -> None:
        space = self.space
        lenient = self.equations.flow.discretisation == 1
        locator = Locator(space.mesh, space.cells.frames, lenient=lenient)
        self._located = located = locator.locate(*points.T.copy(), anywhere=True)
        table = monomials(located.xi, located.eta, space.order).T
        self._pressure_table = table[:, : space.modes].copy()
        self._table = table[:, None].copy()
        self._table[located.by_edge, 0] -= monomials(*located.feet, space.order).T
        self._nodes = space.edge_nodes[located.edges]
        self._weights = lagrange(space.order, located.fractions)[:, None]
        self._is_wet = self.equations.boundary.is_wet[located.cells]

    def _evaluate_continuous(self, nodal: Floats, polynomials: Floats) -> Floats:
        """(pairs, n) values of a field, from (nodes, n) values and (pairs, N(k), n) polynomials."""
        values = (self._table @ polynomials)[:, 0]
        values[self._located.by_edge] += (self._weights @ nodal[self._nodes])[:, 0]
        return values

    def measure(self, snapshot: Snapshot) -> dict[str, Any]:
        flow = snapshot.flow
        polynomials = flow.polynomials.velocity[self._located.cells]
        velocity = self._evaluate_continuous(self.space.nodal(flow.velocity), polynomials)
        coefficients = self.space.pressure_polynomials(flow.pressure, self._located.cells)
        pressure = np.vecdot(self._pressure_table, coefficients)
        u, v, p = (
            self._located.mean(nan_outside(self._is_wet, row)) for row in (*velocity.T, pressure)
        )
        is_solid = np.isnan(p) & ~np.isnan(pressure).any()
        record = {
            "probe_u": np.where(is_solid, 0.0, u),
            "probe_v": np.where(is_solid, 0.0, v),
            "probe_p": p,
        }
        for name, transport in self.equations.scalars.items():
            field = flow.state[name]
            polynomials = transport.space.polynomials(field, self._located.cells)
            values = self._evaluate_continuous(field[:, None], polynomials[..., None])
            is_present = transport.boundary.is_present[self._located.cells]
            record[f"probe_{name}"] = self._located.mean(nan_outside(is_present, values[:, 0]))
        return record
