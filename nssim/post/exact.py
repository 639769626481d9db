"""The exact solution of a stored run, at points."""

from typing import Any

import numpy as np

from nssim.case.case_files import PYTHON_FUNCTION
from nssim.case.schema import ExactTable
from nssim.physics.data.manufactured import Manufactured
from nssim.physics.state import SWIRL
from nssim.post.flow import speed_of
from nssim.post.stored import StoredRun
from nssim.support.arrays import Floats
from nssim.support.errors import InputError
from nssim.support.functions import Function
from nssim.vem.quadrature import cell_rule

_QUADRATURE_DEGREE = 8
"""The degree of the rule that finds the mean of an exact pressure."""


def _exact_scalars(result: StoredRun) -> dict[str, Any]:
    tables = result._case.tables.get("scalar", {})
    return {name: table["exact"] for name, table in tables.items() if "exact" in table}


def exact_names(result: StoredRun) -> list[str]:
    """The fields of which the case gives the exact values."""
    table = result._case.tables.get("exact", {})
    of_velocity = ["u", "v", "speed", "vorticity"] if "velocity" in table else []
    of_pressure = ["p"] if "pressure" in table else []
    of_swirl = [SWIRL] if "swirl" in table else []
    return [*of_velocity, *of_swirl, *of_pressure, *_exact_scalars(result)]


def _fluid_mean(result: StoredRun, function: Function, time: float) -> float:
    mesh = result._mesh
    rule = cell_rule(mesh, result._locator.frames, _QUADRATURE_DEGREE)
    weights = rule.weights * mesh.areas.repeat(np.diff(rule.offsets))
    weights *= result._case.axis.girths(np.column_stack([rule.x, rule.y]))
    wet = ~result._is_solid.repeat(np.diff(rule.offsets))
    return float(np.average(function(rule.x[wet], rule.y[wet], time), weights=weights[wet]))


def _exact_flow(result: StoredRun, x: Floats, y: Floats, time: float) -> dict[str, Floats]:
    case = result._case
    table = ExactTable(**case.tables["exact"])
    exact = Manufactured(table, case.scope, result._mesh.extent, None).solution
    u, v = (component(x, y, time) for component in exact.velocity)
    vorticity = exact.gradient[2](x, y, time) - exact.gradient[1](x, y, time)
    values = {"u": u, "v": v, "vorticity": vorticity}
    if table.swirl is not None:
        values[SWIRL] = case.scope.function(table.swirl, "exact.swirl")(x, y, time)
    values["speed"] = speed_of(values, has_swirl=SWIRL in values)
    if exact.pressure:
        level = _fluid_mean(result, exact.pressure, time) if case.is_closed else 0.0
        values["p"] = (case.density or 1.0) * (exact.pressure(x, y, time) - level)
    return values


def exact_fields(result: StoredRun, index: int, x: Floats, y: Floats) -> dict[str, Floats]:
    """The fields of `exact_names` at points, at the time of a snapshot; NaN outside the mesh."""
    case = result._case
    scalars = _exact_scalars(result)
    written = [case.tables.get("exact"), case.tables.get("parameters"), scalars]
    if not exact_names(result) or PYTHON_FUNCTION in str(written):
        raise InputError(
            f"--exact: the case of {result.path} has no [exact] table of expressions. Leave it out."
        )
    time = float(result.fields["time"].values[index])
    located = result._locator.locate(x, y)
    inside = located.shares > 0
    wet = np.bincount(located.points, ~result._is_solid[located.cells], len(x)) > 0
    values = {name: np.full(len(x), np.nan) for name in exact_names(result)}
    if "exact" in case.tables and not result._is_solid.all():
        for name, part in _exact_flow(result, x[wet], y[wet], time).items():
            values[name][inside] = np.nan if name == "p" else 0.0
            values[name][wet] = part
    for name, expression in scalars.items():
        function = case.scope.function(expression, f"scalar.{name}.exact")
        values[name][inside] = function(x[inside], y[inside], time)
    return values
