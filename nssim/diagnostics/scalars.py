"""The diagnostics of scalars: their means, fluxes, errors and fields."""

from typing import Any

import numpy as np

from nssim.diagnostics.averages import Averages
from nssim.diagnostics.base import (
    Diagnostic,
    Variable,
    boundary_indices,
    merge_variables,
    nan_outside,
)
from nssim.physics.boundaries.scalar_fluxes import ScalarFluxes
from nssim.physics.terms.transport import Transport
from nssim.solver.snapshot import Snapshot
from nssim.support.arrays import Floats, Ints
from nssim.support.numerics.sparse_rows import SparseRows
from nssim.vem.scalar_errors import ScalarErrors


def _where_present(transport: Transport, field: Floats) -> Floats:
    """A copy of `field`, with NaN in the solids that the scalar does not enter."""
    field = field.copy()
    field[transport.boundary.absent] = np.nan
    return field


class ScalarBalances(Diagnostic):
    """Records each scalar's mean, overall and by region, and its flux through each boundary."""

    def declare(self) -> dict[str, Variable]:
        names = [
            name for name in self.equations.scalars if name not in self.equations.flow.velocities
        ]
        if not names:
            return {}
        boundaries = self.request.boundaries
        boundary_edges = self.space.mesh.boundary_edges
        edges = np.concatenate(
            [boundary_edges[:0], *(boundary.edges for boundary in boundaries.values())]
        )
        rows = boundary_indices(boundaries)
        entries = rows, np.searchsorted(boundary_edges, edges), np.ones(len(edges))
        self._members = SparseRows.from_entries(*entries, (len(boundaries), len(boundary_edges)))
        self._fluxes = {name: ScalarFluxes(self.equations, name) for name in names}
        self._shares: dict[str, list[tuple[Ints, Floats]]] = {}
        variables: dict[str, Variable] = {}
        for name in names:
            transport = self.equations.scalars[name]
            scalar_variables = {f"{name}_mean": Variable(f"mean of {name}")}
            for ending, boundary in boundaries.items():
                about = f"outward flux of {name} through {boundary.name}, carried plus diffusive"
                scalar_variables[f"{name}_flux_{ending}"] = Variable(about)
            shares = self._shares[name] = []
            for ending, region in self.request.regions.items():
                cells = self.space.mesh.regions[region]
                if volume := transport.volumes[cells].sum():
                    scalar_variables[f"{name}_mean_{ending}"] = Variable(
                        f"mean of {name} in {region}"
                    )
                    shares.append((cells, transport.volumes[cells] / volume))
            variables = merge_variables(variables, scalar_variables)
        return variables

    def measure(self, snapshot: Snapshot) -> dict[str, Any]:
        flow = snapshot.flow
        values: list[Any] = []
        for name, fluxes in self._fluxes.items():
            transport = self.equations.scalars[name]
            means = transport.space.cell_coefficients(flow.state[name])[:, 0]
            values.append(transport.mean(flow.state[name]))
            values.extend(self._members @ fluxes.totals(flow))
            values.extend(means[cells] @ shares for cells, shares in self._shares[name])
        return dict(zip(self.variables, values, strict=True))


class ScalarExactErrors(Diagnostic):
    """Records the errors of each scalar that has an exact solution."""

    def declare(self) -> dict[str, Variable]:
        self._errors = {
            name: ScalarErrors(transport.space, *transport.scalar.exact, transport.volumes)
            for name, transport in self.equations.scalars.items()
            if transport.scalar.exact
        }
        norms = {"h1": "H1 seminorm", "l2": "L2 norm"}
        return {
            f"error_{name}_{ending}": Variable(f"error of {name} in the {norm}")
            for name in self._errors
            for ending, norm in norms.items()
        }

    def measure(self, snapshot: Snapshot) -> dict[str, Any]:
        flow = snapshot.flow
        pairs = [errors(flow.time, flow.state[name]) for name, errors in self._errors.items()]
        return dict(zip(self.variables, np.ravel(pairs), strict=True))


class ScalarFields(Diagnostic):
    """Records each scalar at the nodes and as polynomials, and its wall values and fluxes."""

    def declare(self) -> dict[str, Variable]:
        mesh = self.space.mesh
        order = self.space.order
        self._fluxes = {name: ScalarFluxes(self.equations, name) for name in self.equations.scalars}
        edge_points = {"edge": len(mesh.edges), "edge_point": order - 1}
        wall = {"wall_edge": len(mesh.boundary_edges), "wall_point": order + 1}
        where = "at the Gauss-Lobatto points of the boundary edges"
        variables: dict[str, Variable] = {}
        for name, transport in self.equations.scalars.items():
            terms = {"face": mesh.cells, "velocity_term": transport.space.modes}
            scalar_variables = {
                name: Variable(name, {"node": len(mesh.points)}),
                f"{name}_edge": Variable(f"{name} inside the edges", edge_points),
                f"{name}_coefficients": Variable(f"polynomial coefficients of {name}", terms),
                f"wall_{name}": Variable(f"{name} {where}", wall),
                f"wall_{name}_flux": Variable(f"outward flux of {name} {where}", wall),
            }
            variables = merge_variables(variables, scalar_variables)
        return variables

    def measure(self, snapshot: Snapshot) -> dict[str, Any]:
        mesh = self.space.mesh
        record = {}
        for name, transport in self.equations.scalars.items():
            field = _where_present(transport, snapshot.flow.state[name])
            traces = transport.space.traces(field)
            record[name] = field[: len(mesh.points)]
            record[f"{name}_edge"] = traces[:, 1:-1]
            record[f"{name}_coefficients"] = transport.space.polynomials(field)
            record[f"wall_{name}"] = traces[mesh.boundary_edges]
            is_present = transport.boundary.is_present[mesh.cells_at(mesh.boundary_edges)]
            record[f"wall_{name}_flux"] = nan_outside(
                is_present, self._fluxes[name].local(snapshot.flow)
            )
        return record


class ScalarAverages(Averages):
    """Records the time mean of each scalar at the vertices."""

    def declare(self) -> dict[str, Variable]:
        if not super().declare():
            return {}
        node = {"node": len(self.space.mesh.points)}
        since = f"since t = {self.request.average_from:g}"
        return {f"mean_{n}": Variable(f"mean of {n} {since}", node) for n in self.equations.scalars}

    def measure(self, snapshot: Snapshot) -> dict[str, Any]:
        means = self._means(snapshot)
        return {
            f"mean_{name}": _where_present(transport, means[name])[: len(self.space.mesh.points)]
            for name, transport in self.equations.scalars.items()
        }
