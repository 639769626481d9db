"""The costs of a stated accuracy, curves, the first run, a Carreau fluid and an axis."""

import time
from collections.abc import Callable
from functools import partial
from typing import Any

from benchmarks import comparison
from benchmarks.measuring import ROOT, medians, run_command, scratch, seconds, show, solve
from nssim.mesh.formats import write_mesh
from nssim.simulation.reports.description import load_mesh

_AUTOMATIC = {"solver.order": None}
_UNSIZED_CYLINDER = {"mesh.size": None, "mesh.hole.cylinder.size": None}
_UNTUNED: dict[str, dict[str, Any]] = {
    "cavity_re1000": {"accuracy": 1e-4, "mesh.cells": None, "mesh.stretch": None},
    "cylinder_steady": {"accuracy": 1e-5, **_UNSIZED_CYLINDER},
}


def _timed(function: Callable[[], float]) -> tuple[float, float]:
    start = time.perf_counter()
    return function(), time.perf_counter() - start


def accuracy_against_tuning() -> None:
    rows = []
    for name, changes in _UNTUNED.items():
        contest = comparison.CONTESTS[name]
        tuned: Any = contest.ours[0]
        pair = [partial(tuned, **changes, **_AUTOMATIC), tuned]
        errors, first = zip(*map(_timed, pair), strict=True)
        stated, shipped = medians(pair, 5) if max(first) < 5 else first
        rows.append(
            {
                "Case": name,
                "accuracy": changes["accuracy"],
                "Errors": "{:.1e}, {:.1e}".format(*errors),
                "With accuracy (s)": stated,
                "Tuned (s)": shipped,
                "Ratio": stated / shipped,
            }
        )
    show("A stated accuracy beside the shipped case", rows)


def curves() -> None:
    rows = []
    for name, changes in (("cylinder_steady", {}), ("cylinder_shedding", {"time.end": 1})):
        with scratch() as folder:
            write_mesh(load_mesh(ROOT / "cases" / f"{name}.toml", {})[0], folder / "mesh.nc")
            on_file = {**changes, "mesh.file": str(folder / "mesh.nc")}
            pair = [partial(solve, name, on_file | {"mesh.curved": flag}) for flag in (True, False)]
            medians(pair, 1)
            curved, straight = medians(pair, 3 if changes else 9)
        rows.append({"Case": name, "Curved (s)": curved, "Ratio to straight": curved / straight})
    show("The same cells with curved and with straight edges", rows)


def first_run() -> None:
    with scratch() as folder:
        run = partial(run_command, "unsteady", NUMBA_CACHE_DIR=str(folder))
        show("nssim run cases/unsteady.toml", [{"First (s)": seconds(run), "Next": seconds(run)}])


def carreau_against_newtonian(repeats: int = 3) -> None:
    """The viscosity falls from 3e-3 to 5e-4, round the Newtonian 1e-3."""
    law = {"law": "carreau", "zero": 3e-3, "infinite": 5e-4, "time": 1, "index": 0.4}
    cases = {"cylinder_steady": {}, "cavity_re1000": {}, "cylinder_shedding": {"time.end": 3}}
    rows = []
    for case, changes in cases.items():
        runs = [
            partial(solve, case, changes | more) for more in ({}, {"fluid": {"viscosity": law}})
        ]
        medians(runs, 1)
        plain, thinning = medians(runs, repeats)
        row = {"Newtonian (s)": plain, "Carreau (s)": thinning, "Ratio": thinning / plain}
        rows.append({"Case": case} | row)
    show("A Carreau fluid on the same mesh", rows)


def round_against_plane(repeats: int = 5) -> None:
    """The lower wall of each case becomes the axis."""
    cases = {"cylinder_steady": {}, "cavity_re1000": {}, "cylinder_shedding": {"time.end": 3}}
    rows = []
    for case, changes in cases.items():
        runs = [partial(solve, case, changes | more) for more in ({}, {"mesh.axis": "x"})]
        medians(runs, 1)
        plane, revolved = medians(runs, repeats)
        row = {"Plane (s)": plane, "Round (s)": revolved, "Ratio": revolved / plane}
        rows.append({"Case": case} | row)
    show("About an axis, on the same mesh", rows)
