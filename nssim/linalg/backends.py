"""The one interface of all factorisations: analyse a layout, factorise entries, solve."""

from functools import cache
from typing import Literal, Protocol, get_args

from nssim.linalg.blocks import Layout, SingularMatrix
from nssim.linalg.native import takes_32_bit_integers
from nssim.support.arrays import Floats, Ints
from nssim.support.messages import warn

__all__ = ["Analysis", "Backend", "Factor", "SingularMatrix", "analyse"]

Backend = Literal["tree", "rslab", "superlu", "mumps"]
"""`rslab` is another name of the tree. `mumps` is for a matrix that is spread over ranks, which
`analyse` does not take."""


class Factor(Protocol):
    """A factorised matrix. Several threads may solve with it at once."""

    def solve(self, right: Floats, *, transposed: bool = False) -> Floats:
        """(size,) `A^-1 right`, or `A^-T right` without conjugation; complex if either is."""


class Analysis(Protocol):
    """The symbolic analysis that all matrices of one layout share.

    Attributes:
        flops: the operations of one factorisation.
        stored: the numbers in a factor.
        seniority: (cells,) in any connected group, the cell with the greatest value has its
            pressure eliminated last. Where the equations leave the level of the group's pressure
            free, add a large term to that cell's diagonal entry.
    """

    flops: float
    stored: int
    seniority: Ints

    def factorise(self, entries: Floats, *, single: bool = False) -> Factor:
        """Factorise a matrix. This leaves `entries` unchanged, and keeps no reference to them.

        With `single`, the back end may store the factor in single precision.

        Raises:
            SingularMatrix: on a zero pivot, or on entries that are not finite.
        """


@cache
def _tree_can_run() -> bool:
    if takes_32_bit_integers():
        return True
    warn(
        "solver.backend: this SciPy's BLAS takes 64-bit integers, which the default back end "
        'cannot pass, so the slower "superlu" is used. Install a SciPy with 32-bit ones, such as '
        "its wheel: pip install --force-reinstall --only-binary scipy scipy"
    )
    return False


def analyse(layout: Layout, backend: Backend) -> Analysis:
    """Analyse a layout. The result depends on nothing else, so a resumed run repeats it."""
    layout = layout.standardised()
    if backend not in get_args(Backend) or backend == "mumps":
        raise ValueError(f"unknown back end {backend!r}")
    if layout.size and (backend == "superlu" or not _tree_can_run()):
        from nssim.linalg.with_superlu import SuperluAnalysis

        return SuperluAnalysis(layout)
    from nssim.linalg.tree import TreeAnalysis

    return TreeAnalysis(layout)
