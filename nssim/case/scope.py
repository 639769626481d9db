"""Evaluates the values of a case, as numbers, graphs and functions."""

import math
import re
import unicodedata
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np

from nssim.case.callables import call_in_space, call_on_curve
from nssim.case.expressions import Expression
from nssim.case.graph import (
    NOUGHT,
    SHEAR_RATE,
    Node,
    T,
    X,
    Y,
    has_variables,
    look_up,
    number,
    scalar_value,
    scalars_in,
)
from nssim.case.material_schema import LAW_KEYS, RegionTable
from nssim.case.parser import FUNCTION_NAMES, Lookup, parse
from nssim.case.schema import NO_FLUID, Case, FluidTable
from nssim.case.tables import TableEntry, TableFunction, read_rows
from nssim.case.typography import ExpressionError, has_superscripts
from nssim.support.arrays import Floats
from nssim.support.errors import InputError, suggest

_BUILT_IN = {"x": X, "y": Y, "t": T, "pi": number(math.pi)}
_RESERVED = frozenset({*_BUILT_IN, "h", "and", "or", "not", *FUNCTION_NAMES})


class Scope:
    """Evaluates the values of a case, with its parameters, tables and scalars as known names.

    Each method takes the dotted `key` that its errors start with. Parameters are evaluated, and
    tables read, on first use.

    Args:
        case: the case.
        tables: the stored rows of the tables, which are then not read from their files.

    Attributes:
        h: the mean width of a cell. Set it once the mesh exists.
    """

    def __init__(self, case: Case, tables: Mapping[str, Floats] | None = None) -> None:
        self.h: float | None = None
        self._fluid = case.fluid
        parameters = case.parameters or {}
        self._parameters = {_normalised(name): value for name, value in parameters.items()}
        self._superscript_names = [name for name in parameters if has_superscripts(name)]
        self._scalars = {_normalised(name): name for name in case.scalar or {}}
        self._known = dict(_BUILT_IN)
        self._pending: set[str] = set()
        self._entries: dict[str, TableEntry] = case.tables or {}
        self._rows = dict(tables or {})
        self._table_functions: dict[str, TableFunction] = {}
        self._table_calls = {_normalised(n): partial(self._table_at, n) for n in self._entries}
        for name in self._parameters:
            _check_name("parameters", name, _RESERVED)
        for name in self._table_calls:
            _check_name("tables", name, _RESERVED | {"nu", *self._parameters})

    def check_parameters(self) -> None:
        """Evaluate the parameters, and read the tables, that nothing else has used."""
        for name in self._entries:
            self._table(name)
        for name in self._parameters:
            value = self._lookup(name)
            if not value.depends:
                self.number(value.value, f"parameters.{name}")
        if "nu" in self._parameters and self._lookup("nu") is not self.viscosity:
            raise InputError(
                'parameters.nu: differs from the viscosity. Rename it, or set viscosity = "nu".'
            )

    @property
    def tables(self) -> dict[str, Floats]:
        """The (rows, 2) arguments and values of each table, with the arguments rising."""
        return {name: self._table(name).rows for name in self._entries}

    @property
    def density(self) -> float | None:
        """The fluid's density. If None, pressures and forces are per unit density."""
        density = self._fluid.density
        return None if density is None else self.positive(density, "fluid.density")

    @property
    def viscosity(self) -> Node:
        """The fluid's kinematic viscosity, nu."""
        return self.viscosity_of(self._fluid, "fluid")[0]

    def viscosity_of(self, table: FluidTable | RegionTable, key: str) -> tuple[Node, str]:
        """The kinematic viscosity that a table gives, and its key."""
        if table.viscosity == NO_FLUID and "none" not in self._parameters:
            return number(1), f"{key}.viscosity"
        if table.viscosity is not None:
            return self._viscosity(table.viscosity, f"{key}.viscosity"), f"{key}.viscosity"
        if table.dynamic_viscosity is not None:
            key += ".dynamic_viscosity"
            if (density := self.density) is None:
                raise InputError(f"{key}: needs fluid.density. Add it.")
            graph = self._viscosity(table.dynamic_viscosity, key) / density
            return graph if graph.depends else number(self.positive(graph.value, key)), key
        reynolds = self.positive(self._fluid.reynolds, "fluid.reynolds")
        return number(self.number(1 / reynolds, "fluid.reynolds")), "fluid.reynolds"

    def _viscosity(self, value: Any, key: str) -> Node:
        """The graph of a viscosity that is a value, or a power or Carreau law."""
        if not isinstance(value, dict):
            graph = self._graph(value, key)
            return graph if graph.depends else number(self.positive(graph.value, key))
        given = {}
        for name, default in LAW_KEYS[value["law"]].items():
            given[name] = self.graph(value.get(name, default), f"{key}.{name}", scalars=True)
            if not given[name].depends and not (default == 0 and given[name].value == 0):
                self.positive(given[name].value, f"{key}.{name}")
        power = given["index"] - 1
        if value["law"] == "power":
            graph = (
                given["consistency"] * SHEAR_RATE**power
                if power is not NOUGHT
                else given["consistency"]
            )
        else:
            thinning = (1 + (given["time"] * SHEAR_RATE) ** given["a"]) ** (power / given["a"])
            graph = given["infinite"] + (given["zero"] - given["infinite"]) * thinning
        return (
            graph if given["yield_stress"] is NOUGHT else graph + given["yield_stress"] / SHEAR_RATE
        )

    def _table(self, name: str) -> TableFunction:
        if name not in self._table_functions:
            entry = self._entries[name]
            rows = self._rows[name] if name in self._rows else read_rows(name, entry)
            self._table_functions[name] = TableFunction(name, entry, np.asarray(rows, dtype=float))
        return self._table_functions[name]

    def _table_at(self, name: str, argument: Node) -> Node:
        table = self._table(name)
        result = look_up(table, argument)
        if not argument.depends and math.isfinite(argument.value) and math.isnan(result.value):
            raise ExpressionError(table.out_of_range_message(argument.value))
        return result

    def _lookup(self, name: str) -> Node:
        if name in self._known:
            return self._known[name]
        if name in self._pending:
            raise ExpressionError(f"makes '{name}' depend on itself. Give it a value of its own.")
        self._pending.add(name)
        try:
            self._known[name] = self._resolve(name)
        finally:
            self._pending.remove(name)
        return self._known[name]

    def _resolve(self, name: str) -> Node:
        if name in self._parameters:
            return self._graph(self._parameters[name], f"parameters.{name}")
        if name == "nu":
            return self.viscosity
        if name == "h" and self.h is not None:
            return number(self.h)
        if name == "h":
            raise ExpressionError(
                "uses h, which is known only once the mesh is made. Use a number."
            )
        if name == "e":
            return number(math.e)
        if name in self._table_calls:
            raise ExpressionError(f"uses the table '{name}' without an argument. Write {name}(t).")
        if name in self._scalars:
            return scalar_value(self._scalars[name])
        if name == "shear_rate":
            return SHEAR_RATE
        names = [*self._parameters, *self._scalars, *_BUILT_IN, "h", "nu"]
        raise ExpressionError(
            f"uses '{name}', which is not in [parameters]. {suggest(name, names)}"
        )

    def _parse(self, text: str, key: str, lookup: Lookup) -> Node:
        source = text
        for name in self._superscript_names:  # A parameter called u⁰ is no power of u.
            source = re.sub(rf"(?<!\w){re.escape(name)}(?!\w)", _normalised(name), source)
        try:
            return parse(source, lookup, self._table_calls)
        except ExpressionError as error:
            shown = text if len(text) < 70 else text[:60] + "..."
            raise InputError(f'{key}: "{shown}" {error}') from None

    def graph(
        self, value: Any, key: str, component: int | None = None, *, scalars: bool = False
    ) -> Node:
        """The graph of a number, an expression or a Python function.

        Args:
            component: which of the pair to take, for a Python function that returns a vector.
            scalars: whether the value may depend on the transported scalars.
        """
        graph = self._graph(value, key, component)
        if SHEAR_RATE.depends <= graph.depends:
            raise InputError(f"{key}: uses shear_rate, on which only a viscosity may depend.")
        if has_variables(graph) and not scalars:
            raise InputError(
                f"{key}: uses the scalar '{scalars_in(graph)[0]}', but may depend on x, y and t "
                "only. A viscosity, a source and a diffusivity may depend on scalars. For a loss "
                "through a boundary, give it a transfer and an ambient."
            )
        return graph

    def coefficient(self, value: Any, key: str, *, scalars: bool = False) -> Node:
        """Like `graph`, but a constant must be positive."""
        graph = self.graph(value, key, scalars=scalars)
        return graph if graph.depends else number(self.positive(graph.value, key))

    def _graph(self, value: Any, key: str, component: int | None = None) -> Node:
        if callable(value):
            return call_in_space(value, key, component)
        if isinstance(value, str):
            return self._parse(value, key, self._lookup)
        return number(math.inf if abs(value) >= 1e308 else value)

    def number(self, value: Any, key: str) -> float:
        result = self.graph(value, key)
        if result.depends:
            raise InputError(f"{key}: must be one number, so it cannot depend on x, y or t.")
        if not math.isfinite(result.value):
            raise InputError(
                f"{key}: is not finite. Give a number below 1e308, and check any division."
            )
        return float(result.value)

    def numbers(self, values: list[Any], key: str) -> list[Any]:
        """Nested lists of numbers, shaped like `values`."""
        return [
            self.numbers(value, key) if isinstance(value, list) else self.number(value, key)
            for value in values
        ]

    def positive(self, value: Any, key: str) -> float:
        if (result := self.number(value, key)) <= 0:
            raise InputError(f"{key}: is {result:g}, but must be positive.")
        return result

    def whole_number(self, value: Any, key: str, least: int = 1, most: float = math.inf) -> int:
        result = self.number(value, key)
        if result != round(result) or not least <= result <= most:
            bounds = f"from {least} to {most:,}" if math.isfinite(most) else f"of at least {least}"
            raise InputError(f"{key}: is {result:g}, but must be a whole number {bounds}.")
        return round(result)

    def function(self, value: Any, key: str) -> Expression:
        return Expression(self.graph(value, key), key)

    def vector(self, value: Any, key: str) -> tuple[Expression, Expression]:
        first, second = (
            self.graph(value, key, i) if callable(value) else self.graph(value[i], key)
            for i in (0, 1)
        )
        return Expression(first, key), Expression(second, key)

    def curve(self, value: Any, key: str) -> Callable[[Floats], Floats]:
        """One coordinate of a curve, as a function of an array of the curve's parameter `s`.

        `value` is a number, an expression or a Python function of `s`. In the expression, `s`
        hides a parameter of that name.
        """

        def lookup(name: str) -> Node:
            if name == "s":
                return X
            meaning = self._lookup(name)
            if meaning.depends:
                raise ExpressionError(
                    f"uses '{name}', but a curve cannot depend on x, y or t. Write it in s."
                )
            return meaning

        if callable(value):
            root = call_on_curve(value, key)
        elif isinstance(value, str):
            root = self._parse(value, key, lookup)
        else:
            root = self.graph(value, key)
        expression = Expression(root, key)

        def evaluate(s: Floats) -> Floats:
            s = np.asarray(s, dtype=float)
            values = expression.unchecked(s, s)
            if not np.isfinite(values).all():
                where = s[~np.isfinite(values)].flat[0]
                expression.check_table_range(where, where, 0.0)
                raise InputError(
                    f"{key}: is not finite at s = {where:g}. "
                    "Change it, or guard it with where(condition, a, b)."
                )
            return values

        return evaluate


def _normalised(name: str) -> str:
    """A name as the parser sees it."""
    return unicodedata.normalize("NFKC", name)


def _check_name(table: str, name: str, taken: frozenset[str]) -> None:
    if name in taken:
        raise InputError(f"{table}.{name}: '{name}' already has a meaning. Choose another name.")
    if not name.isidentifier():
        raise InputError(f"{table}.{name}: a name is a letter followed by letters, digits and _.")
