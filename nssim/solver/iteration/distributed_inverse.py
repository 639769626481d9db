"""Inverting with MUMPS, where each rank computes the blocks of its own cells and no others."""

from functools import cached_property, partial
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from nssim.linalg.blocks import Entries, Layout
from nssim.linalg.fronts import Ordering
from nssim.linalg.low_rank import Inverse
from nssim.linalg.with_mumps import DistributedMatrix, RankMatrix
from nssim.mesh.axis import Axis
from nssim.mesh.polygons import Mesh
from nssim.physics.blocks import Recipe, Share, submesh
from nssim.physics.terms.base import Linearisation
from nssim.physics.terms.momentum import PressurePins
from nssim.solver.iteration.inverse import Inverter, Robustness
from nssim.support.arrays import Ints
from nssim.support.system.ranks import RankHandle, team
from nssim.vem.space import Space


class _Shares(NamedTuple):
    """The cells of each rank, and the `Share` that it holds."""

    cells: list[Ints]
    held: RankHandle


class _Distribution(NamedTuple):
    """A matrix spread over the ranks, with its shares and its ordering's `seniority`."""

    shares: _Shares
    matrix: DistributedMatrix
    seniority: Ints


_shares_of: WeakKeyDictionary[Space, _Shares] = WeakKeyDictionary()
"""The flow and its passive scalars have a matrix each, on the same shares."""


def partition_cells(layout: Layout, order: Ints, count: int) -> list[Ints]:
    """The cells of `count` shares with about equally many entries.

    They are stretches of the `order` of elimination, which is a nested dissection, so they touch
    along few edges.
    """
    places = np.full(layout.size + 1, layout.size)
    places[order] = np.arange(layout.size)
    firsts = np.minimum.reduceat(places[layout.unknowns], layout.offsets[:-1])
    cells = np.argsort(firsts, kind="stable")
    entries = np.cumsum(layout.widths[cells] ** 2)
    cuts = np.searchsorted(entries, entries[-1] * np.arange(1, count) / count, "right")
    return [np.sort(stretch) for stretch in np.split(cells, cuts)]


def share_of(mesh: Mesh, order: int, axis: Axis, align_thin: bool) -> Share | None:
    """A rank's share; None if its mesh has no cells, as when there are more ranks than cells."""
    return Share(Space(mesh, order, axis, align_thin=align_thin)) if mesh.cells else None


def _assemble(part: RankMatrix, share: Share | None, recipe: Recipe) -> bool:
    with np.errstate(all="ignore"):
        return part.assemble(share.entries(recipe) if share else np.empty(0))


class DistributedInverter(Inverter):
    """An `Inverter` whose matrix is assembled and factorised across MPI ranks.

    It has one factor at a time: a new inverse invalidates the one before.
    """

    @cached_property
    def _distribution(self) -> _Distribution:
        ranks = team()
        space = self._jacobian.equations.space
        layout = self._jacobian.layout.standardised()
        ordering = Ordering(layout)
        order = ordering.fronts.order
        seniority = ordering.seniority
        del ordering  # MUMPS's analysis needs the room.
        if space not in _shares_of:
            cells = partition_cells(layout, order, ranks.size)
            held = ranks.make(
                share_of,
                lambda rank: (
                    submesh(space.mesh, cells[rank]),
                    space.order,
                    space.axis,
                    space.align_thin,
                ),
            )
            _shares_of[space] = _Shares(cells, held)
        shares = _shares_of[space]
        return _Distribution(
            shares, DistributedMatrix(ranks, layout, shares.cells, order), seniority
        )

    def linearised(self, at: Linearisation) -> Inverse:
        shares, matrix, seniority = self._distribution
        parts = [*self._jacobian.parts(at), PressurePins(self._pinned_cells(seniority))]
        recipe = partial(self._jacobian.recipe, at.about, parts)
        finite = team().each(
            _assemble, lambda rank: (matrix.parts, shares.held, recipe(shares.cells[rank]))
        )
        return self._checked_inverse(matrix, finite=all(finite))

    def _factorise(self, entries: Entries) -> Inverse:
        assert isinstance(entries, DistributedMatrix)
        entries.factorise(careful=self.robustness == Robustness.PIVOTED)
        return entries.solve
