"""Converts checkpoints of earlier formats to the present one.

A migration happens in memory. The old files stay until the run writes newer ones in the usual way,
so a kill at any instant loses nothing.
"""

from typing import Any

import numpy as np
import tomli_w

from nssim.case.case_files import parse_toml
from nssim.case.parser import with_format_1_meaning
from nssim.case.schema import Case
from nssim.case.scope import Scope
from nssim.mesh.polygons import Mesh
from nssim.physics.state import PRESSURE, VELOCITY, State

_NOT_EXPRESSIONS = {"title", "file", "from", "name", "forces"}


def _migrate_expressions(value: Any, *, has_user_keys: bool = False) -> Any:
    """Rewrite the expressions of a case whose typography, such as 10⁴, format 1 read otherwise."""
    if isinstance(value, dict):
        return {
            key: item
            if key in _NOT_EXPRESSIONS and not has_user_keys
            else _migrate_expressions(item, has_user_keys=key in ("parameters", "boundary"))
            for key, item in value.items()
        }
    if isinstance(value, list):
        return [_migrate_expressions(item) for item in value]
    return with_format_1_meaning(value) if isinstance(value, str) and not value.isascii() else value


def _order(tables: dict[str, Any], mesh: Mesh) -> int:
    needed = {key: tables[key] for key in ("fluid", "parameters") if key in tables}
    scope = Scope(Case(mesh={"cells": 1}, **needed))
    scope.h = mesh.h
    return scope.whole_number(tables["solver"]["order"], "solver.order")


def _unsteady_contents(state: dict[str, Any], step: int) -> dict[str, Any]:
    solver = state["solver"]
    origin, first, length, total, end = state["clock"]
    pairs = zip(solver["velocities"], solver["pressures"], strict=True)
    levels = [{VELOCITY: velocity, PRESSURE: pressure} for velocity, pressure in pairs]
    rates = {VELOCITY: solver["acceleration"]} if len(solver["acceleration"]) else {}
    gap = solver["gaps"][0] if solver["gaps"] else length
    clock = {"origin": origin, "first": first, "step": length, "total": total, "end": end}
    return {
        "levels": levels,
        "gaps": solver["gaps"],
        "rates": rates,
        "controller": {"kind": "fixed", **clock, "index": step},
        "latest": {
            "time": origin + (step - first) * length,
            "step": gap,
            "mass": 1 / gap,
            "history": {VELOCITY: levels[min(1, len(levels) - 1)][VELOCITY] / gap},
            "fields": {name: state["latest"][name] for name in (VELOCITY, PRESSURE)},
            "iterations": 0,
            "residual": np.nan,
        },
        "factorisations": sum(loop["factorisations"] for loop in solver["loops"]),
    }


def _steady_work(solver: dict[str, Any]) -> tuple[list[float], int]:
    """The size of every correction so far, and the count of factorisations."""
    if solver["coarse"]:
        return _steady_work(solver["coarse"])
    factorisations = sum(loop["factorisations"] for loop in solver["loops"])
    residuals = [*solver["earlier"], *solver["solve"]["changes"]]
    return residuals, solver["earlier_factorisations"] + factorisations


def _steady_contents(solver: dict[str, Any]) -> dict[str, Any]:
    levels: list[State] = []
    if not (solver["coarse"] or solver["solve"]["stokes"]):
        iterate = solver["loops"][-1]["iterate"]
        levels = [{name: iterate[name] for name in (VELOCITY, PRESSURE)}]
    residuals, factorisations = _steady_work(solver)
    return {"levels": levels, "residuals": np.array(residuals), "factorisations": factorisations}


def from_format_1(
    attributes: dict[str, Any], state: dict[str, Any], mesh: Mesh
) -> tuple[dict[str, Any], dict[str, Any]]:
    """The attributes and the contents of format 2. The solver's own state is left behind."""
    stored = parse_toml(attributes["case"])
    tables = _migrate_expressions(stored)
    contents = {}
    if "initial" in state:
        contents["initial"] = {VELOCITY: state["initial"]}
    if "clock" in state:
        contents |= _unsteady_contents(state, attributes["step"])
    elif "solver" in state:
        contents |= _steady_contents(state["solver"])
    added = {"discretisation": 1, "order": _order(tables, mesh), "h": mesh.h, "warnings": ""}
    if tables != stored:
        added["case"] = tomli_w.dumps(tables)
    return attributes | added, contents
