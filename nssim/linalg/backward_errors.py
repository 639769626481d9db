"""Backward errors and iterative refinement for a matrix of blocks, independent of units."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from nssim.linalg.blocks import Entries, Layout, as_numbers, products_and_sizes
from nssim.linalg.scaling import reciprocal, scales_of
from nssim.support.arrays import Bools, Floats

_ROUND_OFF_ROW = 1e-6
"""A row whose terms are below this share of what the largest unknown would make them is judged
against the latter: round-off in the other rows can be all that it holds."""
ROUND_OFF = 1e-12
"""A backward error that is not worth improving, or measuring more closely."""
_REFINEMENTS = 8


class Residuals:
    """Measures and refines solutions of `A x = b`, or of `A^T x = b`, for one matrix."""

    def __init__(self, layout: Layout, entries: Entries, transposed: bool = False) -> None:
        self._layout = layout
        self._entries = entries
        self._transposed = transposed

    @cached_property
    def _units(self) -> Floats:
        scales = scales_of(self._layout, self._entries)
        return scales.rows if self._transposed else scales.columns

    @cached_property
    def _kinds(self) -> list[tuple[Bools, Floats]]:
        """A mask and the rows' sizes per unit unknown, for the pressures and for the rest."""
        kinds = []
        for kind in (self._layout.is_pressure, ~self._layout.is_pressure):
            units = np.where(kind, self._units, 0.0)
            kinds.append(
                (kind, products_and_sizes(self._layout, self._entries, units, self._transposed)[1])
            )
        return kinds

    def _floored_sizes(self, sizes: Floats, x: Floats) -> Floats:
        """The sizes of the rows' terms, raised where they all but vanish."""
        scaled = np.abs(x) / self._units
        floor = _ROUND_OFF_ROW * np.max(scaled, initial=0.0)
        vanishing = sizes <= floor * sum(row_sizes for _, row_sizes in self._kinds)
        # In a slender channel the pressure dwarfs the velocity, so each kind has its own measure.
        bound = sum(
            row_sizes * np.max(scaled, where=kind, initial=floor) for kind, row_sizes in self._kinds
        )
        return np.where(vanishing, sizes + bound, sizes)

    def residual_and_error(self, x: Floats, right: Floats) -> tuple[Floats, float]:
        """`b - A x` and the backward error."""
        product, sizes = products_and_sizes(self._layout, self._entries, x, self._transposed)
        residual = right - product
        if not np.isfinite(residual).all():
            return residual, np.inf
        sizes += np.abs(right)
        error = np.max(np.abs(residual) * reciprocal(sizes, 0.0), initial=0.0)
        if error > ROUND_OFF:
            error = np.max(np.abs(residual) * reciprocal(self._floored_sizes(sizes, x), 0.0))
        return residual, float(error)

    def refined_solution(self, solve: Callable[[Floats], Floats], right: Floats) -> Floats:
        """A solution, improved by iterative refinement for as long as that halves its error."""
        with np.errstate(all="ignore"):
            x = solve(right)
            residual, error = self.residual_and_error(x, right)
            for _ in range(_REFINEMENTS):
                if not ROUND_OFF < error < np.inf:
                    break
                refined = x + solve(residual)
                residual, new_error = self.residual_and_error(refined, right)
                stalled = new_error > error / 2
                if new_error < error:
                    x, error = refined, new_error
                if stalled:
                    break
        return x


def backward_error(layout: Layout, entries: Entries, x: Floats, right: Floats) -> float:
    """The least relative change of the entries and of `right` that makes `x` exact.

    This is Oettli and Prager's `max |b - A x| / (|A| |x| + |b|)`, which no scaling of rows or
    unknowns changes. As Arioli, Demmel and Duff propose, a row whose terms all but vanish is
    measured as if each unknown were as large as the largest of its kind, free of units. The error
    is infinite if anything is not finite.
    """
    with np.errstate(all="ignore"):
        return Residuals(layout, entries).residual_and_error(x, as_numbers(right, layout.size))[1]
