"""A law as expression graphs, with their derivatives."""

from functools import cache, cached_property
from typing import Any, NamedTuple

import numpy as np

from nssim.case.graph import NOUGHT, Node, apply, as_node, scalars_in, walk
from nssim.physics.laws.base import Balance, Point, symbols
from nssim.vem.pointwise import GRADIENT, VALUE


class Input(NamedTuple):
    """Something that a law can read: a field's `VALUE` or its `GRADIENT`, as `kind` says."""

    field: str
    kind: int

    @property
    def variables(self) -> list[Node]:
        return _variables(self)


@cache
def _variables(law_input: Input) -> list[Node]:
    return list(np.ravel(symbols(*law_input)))


def slope_of(root: Node, variable: Node) -> Node:
    """The partial derivative of an expression by a variable."""
    from nssim.case.calculus import partial_derivative  # It loads SymEngine.

    return partial_derivative(root, variable)


def _factors(product: Node) -> list[Node]:
    if product.operation == "*":
        return [factor for part in product.arguments for factor in _factors(part)]
    return _factors(product.arguments[0]) if product.operation == "^" else [product]


def divisors(roots: list[Node]) -> list[Node]:
    """The factors of denominators that contain scalars, unless a choice may avoid their zeros."""
    parts = walk(roots, lambda part: part.operation in ("where", "min", "max"))
    denominators = [part.arguments[1] for part in parts if part.operation == "/"]
    return [factor for part in denominators for factor in _factors(part) if scalars_in(factor)]


def _flattened(values: Any, like: Input) -> list[Node]:
    shape = np.shape(symbols(*like))
    return [as_node(part) for part in np.broadcast_to(np.array(values, object), shape).flat]


class TracedLaw:
    """The expression graphs that a law returns for a symbolic `Point`, and their derivatives.

    Attributes:
        tested: by `VALUE` and `GRADIENT`, the factors on the test function's value and gradient in
            the weak form: the source, and minus the flux. A kind that is all zero is left out.
        means: as in `Point`.
        weights: the stabilisation's diffusivity and drag in a cell.
    """

    def __init__(self, equation: str, balance: Balance, at: Point) -> None:
        self._equation = equation
        rows = {
            VALUE: _flattened(balance.source, Input(equation, VALUE)),
            GRADIENT: [-part for part in _flattened(balance.flux, Input(equation, GRADIENT))],
        }
        self.tested = {kind: row for kind, row in rows.items() if set(row) != {NOUGHT}}
        self.weights = [
            self._default_weight(at, kind) if given is None else as_node(given)
            for kind, given in ((GRADIENT, balance.diffusivity), (VALUE, balance.drag))
        ]
        self.means = at.means
        self.positive = None if balance.positive is None else as_node(balance.positive)
        self.slopes = cache(self._slopes)

    def _default_weight(self, at: Point, kind: int) -> Node:
        if kind not in self.tested:
            return NOUGHT
        pairs = zip(self.tested[kind], Input(self._equation, kind).variables, strict=True)
        diagonal = [-slope_of(*pair) for pair in pairs]
        return apply("max", at.mean(sum(diagonal) / len(diagonal)), NOUGHT)

    @cached_property
    def roots(self) -> list[Node]:
        """All that is evaluated at the points: the rows of `tested`, and then the `means`."""
        return [*(part for row in self.tested.values() for part in row), *self.means.values()]

    @cached_property
    def rows(self) -> dict[int, slice]:
        """The slice of `roots` that each kind of `tested` takes."""
        ends = np.cumsum([len(row) for row in self.tested.values()])
        pairs = zip(self.tested.items(), ends, strict=True)
        return {kind: slice(end - len(row), end) for (kind, row), end in pairs}

    @cached_property
    def depends(self) -> frozenset[str]:
        return frozenset().union(*(root.depends for root in self.roots + self.weights))

    @cached_property
    def data(self) -> list[Node]:
        """The largest subexpressions that are functions of place and time alone."""

        def is_datum(part: Node) -> bool:
            return part.depends <= {"x", "y", "t", "call"}

        parts = walk(self.roots, is_datum)
        return [part for part in parts if part.depends and part.arguments and is_datum(part)]

    def inputs_among(self, fields: list[str]) -> list[Input]:
        """The values and gradients of these fields that the law reads."""
        candidates = [Input(name, kind) for name in fields for kind in (VALUE, GRADIENT)]
        return [
            candidate
            for candidate in candidates
            if any(part.depends <= self.depends for part in candidate.variables)
        ]

    def _slopes(self, by: Input) -> list[Node]:
        """For each of `roots`, its derivative by each variable of an input."""
        return [slope_of(root, variable) for root in self.roots for variable in by.variables]

    @cached_property
    def weight_slopes(self) -> list[Node]:
        """For each of `weights`, its derivative by each of `means`."""
        return [slope_of(weight, mean) for weight in self.weights for mean in self.means]
