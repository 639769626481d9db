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
