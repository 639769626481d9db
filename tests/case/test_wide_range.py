"""Numbers beyond the range of floats, which the limits of derivatives need on every machine."""

import itertools

import numpy as np
import pytest
from helpers import cavity

import nssim
from nssim.case.calculus import derivative
from nssim.case.expressions import Expression
from nssim.case.graph import FUNCTIONS, OPERATIONS, X, Y
from nssim.case.programs import Program
from nssim.case.scope import Scope
from nssim.case.wide_range import WIDE_OPERATIONS, to_float

SAMPLES = [-300, -3, -1, -0.4, -1e-40, 0, 1e-40, 0.7, 1, 2, 300, np.nan]


def root_of(text, **tables):
    return Scope(nssim.Case(**cavity(**tables))).function(text, "some.key").root


@pytest.fixture
def only_doubles(monkeypatch):
    """Make long doubles plain doubles, as on Windows and Apple Silicon."""
    monkeypatch.setattr(np, "longdouble", np.float64)


@pytest.mark.parametrize("name", OPERATIONS)
def test_within_the_range_of_floats_each_operation_is_that_of_numpy(name):
    count = FUNCTIONS.get(name, (1 if name == "derived" else 2,))[0]
    arguments = np.array(list(itertools.product(SAMPLES, repeat=count))).T
    with np.errstate(all="ignore"):
        found = to_float(WIDE_OPERATIONS[name](*arguments))
        np.testing.assert_allclose(found, OPERATIONS[name](*arguments), rtol=1e-12)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("(3*exp(x) - exp(x) + 1)/cosh(x)", 4),
        ("sinh(-x)^3/cosh(x)^2*exp(-x)", -0.5),
        ("sqrt(exp(x))*exp(x)^-0.5", 1),
        ("log(exp(-x)) + asinh(sinh(-x)) + acosh(cosh(x))", -1e5),
        ("(sin(exp(-x)) + atan2(exp(-x), 2) + erf(exp(-x)))*exp(x)", 1.5 + 2 / np.sqrt(np.pi)),
        ("max(exp(-x), -exp(x))*abs(min(1, -exp(x)))", 1),
        ("where(exp(x) < exp(x + 1), 2, 3) + sign(exp(-x)) + (exp(-x) > 0) + tanh(exp(x))", 5),
    ],
)
def test_beyond_it(text, expected):
    value = Program(root_of(text), [X], WIDE_OPERATIONS)(np.array([1e5]))
    assert to_float(value) == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize(
    ("text", "slope", "curvature"),
    [
        ("1/cosh(1000*x) + x^2", 2, 2),
        ("1/cosh(1e6*x)^2", 0, 0),
        ("log(cosh(500*x))*x", 1000 - np.log(2), 1000),
        ("x^3/(1 + exp(-1000*x)) + 1/(1 + exp(1000*x))", 3, 6),
        ("exp(-1/(x - 1)^2)", 0, 0),
    ],
)
def test_derivatives_far_from_a_thin_layer(only_doubles, text, slope, curvature):
    first = derivative(root_of(text), X, 1)
    for root, expected in ((first, slope), (derivative(first, X, 1), curvature)):
        value = Expression(root, "")(np.ones(1), np.zeros(1))
        assert value == pytest.approx(expected, abs=1e-6)


def test_a_derivative_that_is_itself_too_large_is_refused(only_doubles):
    slope = Expression(derivative(root_of("cosh(1000*y)"), Y, 1), "slope")
    with pytest.raises(nssim.InputError, match="slope: is not finite"):
        slope(np.zeros(1), np.ones(1))


def test_a_table_beside_a_thin_layer(only_doubles, tmp_path):
    (tmp_path / "f.csv").write_text("x,f\n0,0\n1,2\n2,4\n")
    root = root_of("f(x) + 1/cosh(1000*x)", tables={"f": tmp_path / "f.csv"})
    slope = Expression(derivative(root, X, 1), "")
    assert slope(np.array([0.9]), np.zeros(1)) == pytest.approx(2)


def test_a_thin_jet_as_an_exact_solution(solve, monkeypatch):
    case = {
        "mesh": {"kind": "quad", "cells": [4, 4]},
        "fluid": {"viscosity": 1, "equations": "stokes"},
        "exact": {"velocity": ["1/cosh(1000*(y - 0.5)) + y^2", 0]},
    }
    expected = solve(case).fields.u.values
    monkeypatch.setattr(np, "longdouble", np.float64)
    np.testing.assert_allclose(solve(case).fields.u.values, expected, rtol=1e-9)
