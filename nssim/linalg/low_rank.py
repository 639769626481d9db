"""Low-rank updates of an inverse, by Woodbury's formula."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from nssim.support.arrays import Floats, Ints

Inverse = Callable[[Floats], Floats]


class LowRankFactor(NamedTuple):
    """A few sparse vectors with entries at the same unknowns, which may repeat.

    Attributes:
        values: (rank, unknowns).
    """

    unknowns: Ints
    values: Floats

    @classmethod
    def dense(cls, values: Floats) -> "LowRankFactor":
        return cls(np.arange(values.shape[1]), values)


class LowRank(NamedTuple):
    """A low-rank term of a matrix, or a few linear constraints.

    The term is `-effects^T senses`. A constraint holds `senses x` at zero, by
    adding multiples of the rows of `effects` to the right side.
    """

    effects: LowRankFactor
    senses: LowRankFactor
    is_constraint: bool = False

    @classmethod
    def constraints(cls, rows: Floats) -> "LowRank":
        """The constraints `rows x = 0`."""
        return cls(LowRankFactor.dense(rows), LowRankFactor.dense(rows), is_constraint=True)

    def transposed(self) -> "LowRank":
        return self._replace(effects=self.senses, senses=self.effects)


_MOST_STORED_RANK = 8
"""The largest rank whose responses are stored. More could double the memory, so a larger rank
takes two solves instead."""


def woodbury_inverse(inverse: Inverse, size: int, terms: list[LowRank]) -> Inverse:
    """The inverse of the matrix with these terms."""
    ranks = [len(term.senses.values) for term in terms]
    if not sum(ranks):
        return inverse

    def project(solution: Floats) -> Floats:
        return np.concatenate(
            [term.senses.values @ solution[term.senses.unknowns] for term in terms]
        )

    def response(amounts: Floats) -> Floats:
        right = np.zeros(size, amounts.dtype)
        for term, part in zip(terms, np.split(amounts, np.cumsum(ranks)[:-1]), strict=True):
            np.add.at(right, term.effects.unknowns, part @ term.effects.values)
        return inverse(right)

    responses = map(response, np.eye(sum(ranks)))
    stored = np.array(list(responses)) if sum(ranks) <= _MOST_STORED_RANK else None
    feedback = np.column_stack(
        [project(vector) for vector in (responses if stored is None else stored)]
    )
    diagonal = np.repeat([not term.is_constraint for term in terms], ranks)
    try:
        gains = np.linalg.inv(np.diag(diagonal) - feedback)
    except np.linalg.LinAlgError:
        gains = np.full_like(feedback, np.nan)

    def solve(right: Floats) -> Floats:
        solution = inverse(right)
        amounts = gains @ project(solution)
        return solution + (response(amounts) if stored is None else amounts @ stored)

    return solve
