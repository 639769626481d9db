"""The one interface of all factorisations: analyse a layout, factorise entries, solve."""

from typing import Literal, Protocol, get_args

from nssim.linalg.blocks import Layout, SingularMatrix
from nssim.support.arrays import Floats

__all__ = ["Analysis", "Backend", "Factor", "SingularMatrix", "analyse"]

Backend = Literal["tree", "rslab", "superlu", "mumps"]
"""The last is for a matrix that is spread over ranks, which `analyse` does not take."""


class Factor(Protocol):
    """A factorised matrix. Several threads may solve with it at once."""

    def solve(self, right: Floats, *, transposed: bool = False) -> Floats:
        """(size,) `A^-1 right`, or `A^-T right` without conjugation; complex if either is."""


class Analysis(Protocol):
    """All that the matrices of one layout share.

    Attributes:
        flops: the operations of one factorisation.
        stored: the numbers in a factor.
        last_cell: the cell whose pressure is eliminated last. Where the equations leave the level
            of the pressure free, add a large term to this cell's diagonal entry.
    """

    flops: float
    stored: int
    last_cell: int

    def factorise(self, entries: Floats, *, single: bool = False) -> Factor:
        """Leaves `entries` unchanged, and keeps no reference to them.

        With `single`, the back end may store the factor in single precision.

        Raises:
            SingularMatrix: on a zero pivot, or on entries that are not finite.
        """


def analyse(layout: Layout, backend: Backend) -> Analysis:
    """The analysis depends on the layout alone, so a resumed run repeats it exactly."""
    layout = layout.standardised()
    if backend not in get_args(Backend) or backend == "mumps":
        raise ValueError(f"unknown back end {backend!r}")
    if backend == "rslab" and layout.size:
        from nssim.linalg.with_rslab import RslabAnalysis

        return RslabAnalysis(layout)
    if backend == "superlu" and layout.size:
        from nssim.linalg.with_superlu import SuperluAnalysis

        return SuperluAnalysis(layout)
    from nssim.linalg.tree import TreeAnalysis

    return TreeAnalysis(layout)
