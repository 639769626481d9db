import math

import numpy as np
import pytest
from helpers import cavity
from hypothesis import given, settings
from hypothesis import strategies as st

import nssim
from nssim.case.calculus import derivative
from nssim.case.expressions import Expression
from nssim.case.graph import FUNCTIONS, T, X, Y
from nssim.case.parser import with_format_1_meaning
from nssim.case.scope import Scope

x, y = np.random.default_rng(0).uniform(0.1, 0.9, size=(2, 7))


def function(text, **parameters):
    return Scope(nssim.Case(**cavity(parameters=parameters))).function(text, "some.key")


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("-2^2", -4),
        ("2^3^2", 512),
        ("2*3^2 + 2**-1", 18.5),
        ("1/2", 0.5),
        ("007 + .5 + 1.e1 + 1E-1", 17.6),
        ("nu*pi", 0.01 * math.pi),
        ("x^-2 * y^2.5", y**2.5 / x**2),
        (
            "where(0.3 < x <= 0.7 and not y > 0.5, x, -1)",
            np.where((x > 0.3) & (x <= 0.7) & (y <= 0.5), x, -1),
        ),
        ("(x > 0.5) - (y > 0.5 or x != x)", 1.0 * (x > 0.5) - (y > 0.5)),
        (
            "max(x, y) + arctan2(y, x) + log10(x) + x % 0.3",
            np.maximum(x, y) + np.arctan2(y, x) + np.log10(x) + x % 0.3,
        ),
        ("where(x > 0.5, sqrt(x - 0.5), 0)", np.sqrt(np.maximum(x - 0.5, 0))),
        ("lambda * t \u2212 x\u00b2\n + 1", 6 - x**2 + 1),
        (" + ".join(["x"] * 200), 200 * x),
    ],
)
def test_values(text, expected):
    np.testing.assert_allclose(
        function(text, **{"lambda": "1 + 2"})(x, y, 2.0), expected, rtol=1e-13
    )


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("__import__('os').getcwd()", "do not allow"),
        ("x.real", "some.key"),
        ("[1][0]", "do not allow"),
        ("(lambda: 1)()", "not a valid"),
        ("exec(1)", "unknown function"),
        ("sine(x)", "Did you mean 'sin'"),
        ("sin(x, y)", "takes 1"),
        ("2x", r"2\*x"),
        ("1 # 2", "not a valid"),
        ("0,5*x", "decimal comma"),
        ("x < 1 & y < 1", "'and'"),
        ("speeed", "Did you mean 'speed'"),
        ("9^9^9^9", "not finite"),
        ("9" * 5000, "not finite"),
        ("sqrt(-x)", "not finite at x = "),
        ("(" * 500 + "x" + ")" * 500, "nests"),
        ("-" * 5000 + "x", "nests"),
        ("x+" * 50_000 + "x", "longer than"),
        ("loop", "depend on itself"),
    ],
    ids=lambda value: value[:20],
)
def test_refusals(text, words):
    with pytest.raises(nssim.InputError, match=words):
        function(text, speed=1, loop="2*loop")(x, y)


PIECES = [
    *"xyt()+-*/^,.<>=%_'\"[]\\ \n\x00e1",
    "**",
    "9",
    "1e308",
    "sin",
    "where",
    " and ",
    " not ",
    "\u03bd",
    "pi",
]


@settings(max_examples=1500)
@given(st.lists(st.sampled_from(PIECES), max_size=14).map("".join) | st.text(max_size=12))
def test_any_text_gives_finite_values_or_a_clear_error(text):
    try:
        assert np.isfinite(function(text)(x, y, 0.5)).all()
    except nssim.InputError as error:
        assert str(error).startswith("some.key: ")


def _grow(inner):
    unary = st.tuples(
        st.sampled_from(["sin({})", "exp(cos({}))", "({})^2", "({})^3", "-({})", "tanh({})"]), inner
    )
    binary = st.tuples(
        st.sampled_from(["({}) + ({})", "({}) - ({})", "({})*({})", "({})/(2 + ({})^2)"]),
        inner,
        inner,
    )
    return (unary | binary).map(lambda parts: parts[0].format(*parts[1:]))


SMOOTH = st.recursive(st.sampled_from(["x", "y", "t", "0.7", "2", "0"]), _grow, max_leaves=7)


def by_python(text, **values):
    return eval(text.replace("^", "**"), {**vars(np), "x": x, "y": y, "t": 0.6, **values}) + 0 * x


@settings(max_examples=250)
@given(SMOOTH)
def test_every_way_of_evaluating_agrees_with_python(text):
    expression, expected = function(text), by_python(text)
    close = {"rtol": 1e-9, "atol": 1e-9}
    np.testing.assert_allclose(expression(x, y, 0.6), expected, **close)
    np.testing.assert_allclose(expression.at(x, y)(0.6), expected, **close)
    if terms := expression.separated():
        np.testing.assert_allclose(
            sum(factor(0.6) * shape(x, y) for factor, shape in terms), expected, **close
        )
    for variable, value in ((X, x), (Y, y), (T, 0.6)):
        slope = by_python(text, **{variable.operation: value + 1e-30j}).imag / 1e-30
        np.testing.assert_allclose(
            Expression(derivative(expression.root, variable, 1), "")(x, y, 0.6), slope, **close
        )


@pytest.mark.parametrize("name", [*FUNCTIONS, "pow", "hypot", "mod"])
def test_second_derivatives_of_every_function(name):
    count = FUNCTIONS.get(name, (2,))[0]
    arguments = ["1 + x^2" if name == "acosh" else "x^2", "0.3 + x*y/3"][:count]
    text = (
        "where(x - y > 0, x^3, sin(x))" if name == "where" else f"x*{name}({', '.join(arguments)})"
    )
    expression = function(text)
    second = Expression(derivative(derivative(expression.root, X, 1), X, 1), "")
    differences = (expression(x + 1e-4, y) - 2 * expression(x, y) + expression(x - 1e-4, y)) / 1e-8
    np.testing.assert_allclose(second(x, y), differences, rtol=1e-4, atol=1e-6)


def test_large_arrays_are_evaluated_in_blocks():
    many = np.linspace(0, 1, 200_001)
    np.testing.assert_array_equal(
        function("sin(x)*t + y")(many, many, 2.0), np.sin(many) * 2 + many
    )


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("10⁴", 1e4),
        ("2\u00d710⁻³", 2e-3),
        ("x²⁵ + x²³", x**25 + x**23),
        ("-x⁴*y⁺¹", -(x**4) * y),
        ("(1 + x)⁽³⁻¹⁾", (1 + x) ** 2),
        ("10^⁴", 1e4),
        ("1½ + ¼*x - 2 ⅛", 1.5 + x / 4 - 2.125),
        ("1/½", 2),
        ("\uff11\uff12.\uff15", 12.5),
        ("U₀ + U0 + u⁰ + u⁴", 3 + 3 + 5 + 2**4),
        ("x ≤ 0.5", x <= 0.5),
    ],
)
def test_typeset_numbers(text, expected):
    parameters = {"U₀": 3, "u⁰": 5, "u": 2}
    np.testing.assert_allclose(function(text, **parameters)(x, y), expected, rtol=1e-13)


@pytest.mark.parametrize(
    "text", ["10₂", "1①", "①", "1e₃", "1e⁻³", "1.5½", "1e1½", "2⁴5", "2².5", "2²^3", "1⒈", "2⁻"]
)
def test_characters_that_would_join_a_number_are_refused(text):
    with pytest.raises(nssim.InputError, match=r"some\.key"):
        function(text)


@pytest.mark.parametrize(
    ("text", "released"),
    [("10⁴", 104), ("2²³", 2**8), ("2²⁵", 2**25), ("10₂ + π", 102 + math.pi), ("2²5", 2**25)],
)
def test_stored_expressions_keep_the_meaning_that_they_had(text, released):
    assert function(with_format_1_meaning(text))(x, y) == pytest.approx(released)
    assert with_format_1_meaning("π*x² \u2212 U₀") == "π*x² \u2212 U₀"


@pytest.mark.parametrize(
    ("text", "point", "slope", "curvature"),
    [
        ("atan2(y, x)", (0, 2), -0.5, 0),
        ("atan2(y, x)", (1e-17, 2), -0.5, 0),
        ("atan2(x + y, y - x)", (1, 1), 0.5, -0.5),
        ("atan(y/x)", (0, 2), -0.5, 0),
        ("hypot(x, y)^3 + x", (0, 0), 1, 0),
        ("x^(2 + y)", (0, 0), 0, 2),
        ("x^(3 + x)", (0, 1), 0, 0),
        ("max(x, 0)^1.5 + x^2", (-1, 0), -2, 2),
        ("(1 - x)^2*sqrt(1 - x^2)", (1, 0), 0, 0),
        ("exp(-1/x^2)", (0, 1), 0, 0),
        ("1/cosh(1000*x)^2", (1, 0), 0, 0),
        ("1/(1 + exp(1000*x))", (1, 0), 0, 0),
    ],
)
def test_derivatives_are_finite_wherever_they_exist(text, point, slope, curvature):
    first = derivative(function(text).root, X, 1)
    at = np.array([point], float).T
    for root, expected in ((first, slope), (derivative(first, X, 1), curvature)):
        expression = Expression(root * T, "")
        ((factor, shape),) = expression.separated()
        for value in (expression(*at, 1.0), expression.at(*at)(1.0), factor(1.0) * shape(*at)):
            assert value == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("text", ["sqrt(x)", "hypot(x, y)", "x*log(x)", "x^0.99", "log(x - 1)^1.5"])
def test_derivatives_that_do_not_exist_are_refused(text):
    slope = Expression(derivative(function(text).root, X, 1), "slope")
    with pytest.raises(nssim.InputError, match="slope: is not finite at x = 0"):
        slope(np.array([2.5, 0]), np.array([1.0, 0]))


def test_an_exact_solution_with_an_angle(solve):
    radius = "hypot(x, y)"
    angle = "(3*pi/4 - atan2(x + y, y - x))"
    case = {
        "mesh": {"rectangle": [1, 2, 1, 2], "kind": "quad", "cells": [4, 4]},
        "fluid": {"viscosity": 1, "equations": "stokes"},
    }
    polar = {"velocity": [f"cos({angle})/{radius}", f"sin({angle})/{radius}"]}
    cartesian = {"velocity": ["x/(x^2 + y^2)", "y/(x^2 + y^2)"]}
    first, second = (
        solve({**case, "exact": exact}).history.error_velocity_h1.item(-1)
        for exact in (polar, cartesian)
    )
    assert first == pytest.approx(second, rel=1e-8)
    assert first < 4e-3


def test_curves():
    scope = Scope(nssim.Case(**cavity(parameters={"a": 2, "moving": "t"})))
    s = np.linspace(0, 1, 5)
    for value, expected in (("a*s^2", 2 * s**2), (3, 3 + 0 * s), (np.sin, np.sin(s))):
        np.testing.assert_allclose(scope.curve(value, "side")(s), expected)
    for value, words in (
        ("s + x", "Write it in s"),
        ("s*moving", "Write it in s"),
        ("1/s", "not finite at s = 0"),
        (lambda x, y: x, "one argument"),
        (lambda s: [1, 2], "shaped like s"),
    ):
        with pytest.raises(nssim.InputError, match=f"side: .*{words}"):
            scope.curve(value, "side")(s)


def test_a_case_says_how_to_change_it():
    case = nssim.Case(**cavity())
    for table, key in ((case, "title"), (case.fluid, "viscosity"), (case.mesh, "typo")):
        with pytest.raises(nssim.InputError, match=f"{key}: .* overrides="):
            setattr(table, key, 1)
