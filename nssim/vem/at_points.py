"""Evaluates the cells' polynomials at quadrature points, and integrates values given there."""

import numpy as np

from nssim.support.arrays import Floats
from nssim.support.jit.compiled import vector_kernel
from nssim.support.system.threads import in_parallel
from nssim.vem.polynomials import degree_of, dimension, fill_monomials
from nssim.vem.quadrature import CellRule

_WORK = 0.25
"""The cost of one term at one point, in operations. It is below 1 since the loops vectorise."""


@vector_kernel
def _evaluate(
    start: int, stop: int, rule: CellRule, polynomials: Floats, degree: int, out: Floats
) -> None:
    for cell in range(start, stop):
        first, last = rule.offsets[cell], rule.offsets[cell + 1]
        table = np.empty((polynomials.shape[2], last - first))
        fill_monomials(rule.xi[first:last], rule.eta[first:last], degree, table)
        for row in range(len(out)):
            values = out[row, first:last]
            for term in range(len(table)):
                coefficient = polynomials[cell, row, term]
                for point in range(len(values)):
                    values[point] += coefficient * table[term, point]


@vector_kernel
def _integrate(
    start: int, stop: int, rule: CellRule, values: Floats, degree: int, out: Floats
) -> None:
    for cell in range(start, stop):
        first, last = rule.offsets[cell], rule.offsets[cell + 1]
        table = np.empty((out.shape[2], last - first))
        fill_monomials(rule.xi[first:last], rule.eta[first:last], degree, table)
        weights = rule.weights[first:last]
        for row in range(len(values)):
            inside = values[row, first:last]
            for term in range(len(table)):
                total = 0.0
                for point in range(len(inside)):
                    total += table[term, point] * weights[point] * inside[point]
                out[cell, row, term] = total


def at_points(rule: CellRule, polynomials: Floats) -> Floats:
    """(rows, points) the values of (cells, rows, monomials) polynomials."""
    out = np.zeros((polynomials.shape[1], len(rule.x)))
    terms = polynomials.shape[2]
    arguments = rule, polynomials, degree_of(terms), out
    in_parallel(_evaluate, len(polynomials), _WORK * out.size * terms, *arguments)
    return out


def moments_of(rule: CellRule, values: Floats, degree: int) -> Floats:
    """(cells, rows, monomials) the means of (rows, points) values times each monomial."""
    out = np.empty((len(rule.offsets) - 1, len(values), dimension(degree)))
    in_parallel(_integrate, len(out), _WORK * values.size * out.shape[2], rule, values, degree, out)
    return out
