"""Estimates of the memory that a run needs."""

import math
from typing import NamedTuple

from nssim.mesh.polygons import Mesh
from nssim.physics.flow import Flow
from nssim.simulation.checks.rank_checks import ranks_at_work
from nssim.support.errors import InputError
from nssim.support.messages import byte_size
from nssim.support.system.machine import usable_memory

_INTERPRETER = 380e6
"""The bytes of Python with its libraries."""
_PASSIVE = 0.45
"""A passive scalar's matrix over the flow's. A buoyant one instead widens that by half."""
_LAWS = 0.6
"""The projections and the points that pointwise laws keep, over the flow's matrix."""


class ProblemSize(NamedTuple):
    """The size of a problem: the counts of a mesh, or estimates for one that is yet to be made.

    Attributes:
        matrices: the entries of all matrices, the scalars' included, over those of the flow's.
    """

    cells: float
    nodes: float
    edges: float
    matrices: float = 1.0

    @classmethod
    def of(cls, mesh: Mesh, flow: Flow | None = None) -> "ProblemSize":
        scalars = flow.scalars.values() if flow else ()
        buoyant = sum(bool(scalar.buoyancy) for scalar in scalars)
        matrices = (1 + buoyant / 2) ** 2 + _PASSIVE * (len(scalars) - buoyant)
        matrices += _LAWS * (bool(flow.laws) if flow else 0)
        return cls(mesh.cells, len(mesh.points), len(mesh.edges), matrices)

    @classmethod
    def regular(cls, cells: float, sides: int) -> "ProblemSize":
        return cls(cells, cells * (sides / 2 - 1), cells * sides / 2)

    def unknowns(self, order: int) -> float:
        """The unknowns of the velocity, boundary values included."""
        return 2 * (self.nodes + (order - 1) * self.edges) + order * (order - 1) * self.cells

    def memory(self, order: int) -> float:
        """Peak bytes on this machine, which is that of rank 0 if several ranks share the run."""
        ranks, here = ranks_at_work()
        if ranks == 1:
            space, entries, fill = self._counts(order)
            return _INTERPRETER + space + 44 * entries + 9 * fill + self._vectors(order)
        return here * (_INTERPRETER + self.spread(order) / ranks) + self.on_first_rank(order)

    def spread(self, order: int) -> float:
        """The bytes that ranks divide among them: their own spaces, the matrix and the factor."""
        space, entries, fill = self._counts(order)
        return space + 55 * entries + 10 * fill

    def on_first_rank(self, order: int) -> float:
        """The bytes that stay on rank 0: the space, the iterates and the graph of the matrix."""
        space, entries, _ = self._counts(order)
        return space + self._vectors(order) + 20 * entries

    def _vectors(self, order: int) -> float:
        return 8 * 40 * self.unknowns(order)

    def _counts(self, order: int) -> tuple[float, float, float]:
        """The bytes of the space, and the entries of the matrix and of its factor.

        The fill of nested dissection, and the bytes of an entry, are fitted to measured runs.
        """
        sides = 2 * self.edges / self.cells
        monomials = (order + 1) * (order + 2) / 2
        local = 2 * order * sides + order * (order - 1)
        points = max(1, sides / 2 - 0.75) * (order + 2) ** 2
        numbers = local * (4 * monomials + local / 2 + 10) + 2 * monomials**2 + 9 * points
        entries = 0.85 * self.matrices * self.cells * (2 * order * sides) ** 2
        fill = entries * max(1.0, 0.5 * math.log2(self.cells) - 2.5)
        return 8 * self.cells * numbers, entries, fill


def refuse_if_too_large(size: ProblemSize, order: int, key: str) -> None:
    needed = size.memory(order)
    ranks, here = ranks_at_work()
    if needed > (here + 1) * _INTERPRETER and needed > (usable := usable_memory()):
        where = " on the machine of rank 0" if ranks > 1 else ""
        advice = " Or start fewer of the ranks on that machine." if here > 1 else ""
        raise InputError(
            f"{key}: {size.cells:,.0f} cells at order {order} need about {byte_size(needed)} of "
            f"memory{where}, but there are {byte_size(usable)}. Use fewer cells or a lower "
            f"solver.order.{advice}"
        )
