"""The exact solution of a stored run, at points."""

from nssim.case.reading import PYTHON_FUNCTION, parse_toml
from nssim.case.schema import Case
from nssim.case.scope import Scope
from nssim.physics.manufactured import Manufactured
from nssim.post.result import Result
from nssim.support.arrays import Floats
from nssim.support.errors import InputError
from nssim.vem.quadrature import cell_rule


def has_exact(result: Result, key: str = "velocity") -> bool:
    return key in parse_toml(result.fields.attrs["case"]).get("exact", {})


def exact_fields(result: Result, index: int, x: Floats, y: Floats) -> dict[str, Floats]:
    """`u`, `v`, `vorticity` and, if the case gives it, `p`, at the time of a snapshot. NaN outside the fluid."""
    tables, mesh = parse_toml(result.fields.attrs["case"]), result._mesh
    if "exact" not in tables or PYTHON_FUNCTION in str([tables["exact"], tables.get("parameters")]):
        raise InputError(
            f"--exact: the case of {result.path} has no [exact] table of expressions. Leave it out."
        )
    fluid = {key: value for key, value in tables["fluid"].items() if key != "force"}
    case = Case(
        mesh={"cells": 1}, fluid=fluid, exact=tables["exact"], parameters=tables.get("parameters")
    )
    scope, time = Scope(case), float(result.fields["time"].values[index])
    scope.h = mesh.h
    assert case.exact
    exact = Manufactured(case.exact, scope, mesh.extent, None).solution
    inside = result._locator.locate(x, y).shares > 0
    own = x[inside], y[inside], time
    values = {"u": exact.velocity[0](*own), "v": exact.velocity[1](*own)}
    values["vorticity"] = exact.gradient[2](*own) - exact.gradient[1](*own)
    if exact.pressure:
        values["p"] = exact.pressure(*own)
        if not any(
            table.get("type") == "outflow" or "pressure" in table
            for table in tables.get("boundary", {}).values()
        ):
            rule = cell_rule(mesh, result._locator.frames, 8)
            weights = rule.weights * mesh.areas.repeat(rule.offsets[1:] - rule.offsets[:-1])
            values["p"] = values["p"] - weights @ exact.pressure(rule.x, rule.y, time) / mesh.area
    whole = {name: x * float("nan") for name in values}
    for name, part in values.items():
        whole[name][inside] = part
    return whole
