"""Inverting with MUMPS, where each rank computes the blocks of its own cells and no others."""

from functools import cached_property
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from nssim.linalg.blocks import Entries, Layout
from nssim.linalg.fronts import Ordering
from nssim.linalg.with_mumps import Part, SpreadMatrix
from nssim.physics.problem import Problem
from nssim.physics.shares import Recipe, Recipes, Share, submesh
from nssim.physics.state import State
from nssim.solver.inverse import Care, Inverse, Inverter
from nssim.support.arrays import Ints
from nssim.support.ranks import Held, team
from nssim.vem.space import Space


class _Shares(NamedTuple):
    """The cells of each rank, and the `Share` that it holds."""

    cells: list[Ints]
    held: Held


class _Spreading(NamedTuple):
    shares: _Shares
    matrix: SpreadMatrix
    last_cell: int


_shares_of: WeakKeyDictionary[Space, _Shares] = WeakKeyDictionary()
"""The flow and its passive scalars have a matrix each, on the same shares."""


def divide(layout: Layout, order: Ints, count: int) -> list[Ints]:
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
    return [np.sort(own) for own in np.split(cells, cuts)]


def _assemble(part: Part, share: Share, recipe: Recipe) -> bool:
    with np.errstate(all="ignore"):
        return part.assemble(share.entries(recipe))


class SpreadInverter(Inverter):
    """It has one factor at a time: a new inverse ends the use of the one before."""

    @cached_property
    def _spreading(self) -> _Spreading:
        ranks = team()
        space = self._jacobian.equations.space
        layout = self._jacobian.layout.standardised()
        ordering = Ordering(layout)
        order = ordering.fronts.order
        last_cell = ordering.last_cell
        del ordering  # MUMPS's analysis needs the room.
        if space not in _shares_of:
            cells = divide(layout, order, ranks.size)
            held = ranks.make(
                Share,
                lambda rank: (submesh(space.mesh, cells[rank]), space.order, space.align_thin),
            )
            _shares_of[space] = _Shares(cells, held)
        shares = _shares_of[space]
        return _Spreading(shares, SpreadMatrix(ranks, layout, shares.cells, order), last_cell)

    def linearised(
        self, problem: Problem, about: State, *, newton: bool, compliance: float
    ) -> Inverse:
        self.care = max(self.care, Care.PLAIN)
        shares, matrix, last_cell = self._spreading
        recipes = Recipes(
            *(self._jacobian, problem, about),
            newton=newton,
            compliance=compliance,
            pinned=last_cell if self._needs_pin else -1,
        )
        finite = team().each(
            _assemble, lambda rank: (matrix.parts, shares.held, recipes.of(shares.cells[rank]))
        )
        return self._checked(matrix, finite=all(finite))

    def _factorise(self, entries: Entries) -> Inverse:
        assert isinstance(entries, SpreadMatrix)
        entries.factorise(careful=self.care == Care.PIVOTED)
        return entries.solve
