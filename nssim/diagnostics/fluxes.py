"""The flux out through each named boundary."""

from typing import Any

import numpy as np

from nssim.diagnostics.base import Diagnostic, Variable, boundary_indices
from nssim.solver.snapshot import Snapshot
from nssim.support.numerics.sparse_rows import SparseRows


class Fluxes(Diagnostic):
    """Records the volume flux out through each named boundary."""

    def declare(self) -> dict[str, Variable]:
        space = self.space
        boundaries = self.request.boundaries
        if not boundaries:
            return {}
        edges = np.concatenate([boundary.edges for boundary in boundaries.values()])
        values = space.axis.flux_weights(space.mesh, edges, space.order)
        columns = 2 * space.edge_nodes[edges, :, None] + np.arange(2)
        rows = boundary_indices(boundaries)
        places = rows.repeat(values[0].size), columns.ravel()
        self._matrix = SparseRows.from_entries(
            *places, values.ravel(), (len(boundaries), space.size)
        )
        return {
            f"flux_{ending}": Variable(f"outward flux through {boundary.name}")
            for ending, boundary in boundaries.items()
        }

    def measure(self, snapshot: Snapshot) -> dict[str, Any]:
        return dict(zip(self.variables, self._matrix @ snapshot.flow.velocity, strict=True))
