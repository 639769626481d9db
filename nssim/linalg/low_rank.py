"""Completing an inverse with terms of low rank, by Woodbury's formula."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from nssim.support.arrays import Floats, Ints

Inverse = Callable[[Floats], Floats]


class Vectors(NamedTuple):
    """A few vectors that are zero but for some unknowns, which may repeat.

    Attributes:
        values: (rank, unknowns).
    """

    unknowns: Ints
    values: Floats

    @classmethod
    def dense(cls, values: Floats) -> "Vectors":
        return cls(np.arange(values.shape[1]), values)


class LowRank(NamedTuple):
    """It adds `-effects^T senses` to a matrix or, as a constraint, holds `senses x` at zero by
    multiples of the effects."""

    effects: Vectors
    senses: Vectors
    is_constraint: bool = False

    @classmethod
    def holding(cls, rows: Floats) -> "LowRank":
        return cls(Vectors.dense(rows), Vectors.dense(rows), is_constraint=True)

    def transposed(self) -> "LowRank":
        return self._replace(effects=self.senses, senses=self.effects)


_STORED = 8
"""The most responses that are kept. More could double the memory, so it then solves twice."""


def completed(inverse: Inverse, size: int, terms: list[LowRank]) -> Inverse:
    """The inverse of the matrix with these terms."""
    ranks = [len(term.senses.values) for term in terms]
    if not sum(ranks):
        return inverse

    def sensed(solution: Floats) -> Floats:
        return np.concatenate([one.senses.values @ solution[one.senses.unknowns] for one in terms])

    def response(amounts: Floats) -> Floats:
        right = np.zeros(size, amounts.dtype)
        for term, part in zip(terms, np.split(amounts, np.cumsum(ranks)[:-1]), strict=True):
            np.add.at(right, term.effects.unknowns, part @ term.effects.values)
        return inverse(right)

    responses = map(response, np.eye(sum(ranks)))
    stored = np.array(list(responses)) if sum(ranks) <= _STORED else None
    feedback = np.column_stack([sensed(one) for one in (responses if stored is None else stored)])
    diagonal = np.repeat([not term.is_constraint for term in terms], ranks)
    try:
        gains = np.linalg.inv(np.diag(diagonal) - feedback)
    except np.linalg.LinAlgError:
        gains = np.full_like(feedback, np.nan)

    def solve(right: Floats) -> Floats:
        solution = inverse(right)
        amounts = gains @ sensed(solution)
        return solution + (response(amounts) if stored is None else amounts @ stored)

    return solve
