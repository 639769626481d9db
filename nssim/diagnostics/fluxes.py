"""The flux out through each named boundary."""

from typing import Any

import numpy as np

from nssim.diagnostics.base import Diagnostic, Variable
from nssim.solver.snapshot import Snapshot
from nssim.support.numerics.sparse_rows import SparseRows


class Fluxes(Diagnostic):
    def declare(self) -> dict[str, Variable]:
        space = self.space
        parts = self.request.boundaries
        if not parts:
            return {}
        edges = np.concatenate([part.edges for part in parts.values()])
        values = space.axis.flux_weights(space.mesh, edges, space.order)
        columns = 2 * space.edge_nodes[edges, :, None] + np.arange(2)
        rows = np.repeat(np.arange(len(parts)), [len(own.edges) for own in parts.values()])
        places = rows.repeat(values[0].size), columns.ravel()
        self._matrix = SparseRows.from_entries(*places, values.ravel(), (len(parts), space.size))
        return {
            f"flux_{ending}": Variable(f"outward flux through {part.name}")
            for ending, part in parts.items()
        }

    def measure(self, snapshot: Snapshot) -> dict[str, Any]:
        return dict(zip(self.variables, self._matrix @ snapshot.flow.velocity, strict=True))
