"""The heated cavity beside NGSolve, and what a passive scalar costs.

Run it with `python -m benchmarks.convection`.
"""

from functools import partial
from typing import Any

from benchmarks.measuring import medians, show, solve

NUSSELT = 8.82513
"""At Ra 1e6, after Hortmann, Peric and Scheuerer."""
BOUND = 1e-4

# The smallest that met the bound in a search over cells, order, stretching and continuation.
_OURS = [(6, 4, 0.6, False), (6, 4, 0.6, True), (6, 5, 0.7, True)]
"""Cells a side, order, stretching, and whether to use two grids."""
_THEIRS = [(5, 5, 0.7, 3), (6, 4, 0.7, 2), (4, 6, 0.8, 3)]
"""NGSolve's cells, order and stretch, and the order of its coarse space."""
_RAYLEIGHS = (1e4, 1e5, 1e6)


def _ours(cells: int, order: int, stretch: float, two_grid: bool) -> tuple[float, int]:
    changes = {
        "mesh.cells": [cells, cells],
        "mesh.stretch": stretch,
        "solver.order": order,
        "solver.two_grid": two_grid,
        "solver.tolerance": 1e-3,
    }
    history = solve("heated_cavity", changes).history
    return history.T_flux_right.item(), history.factorisations.item()


def _theirs(cells: int, order: int, stretch: float, coarse_order: int) -> tuple[float, int]:
    from benchmarks.peer_convection import heated_cavity

    return heated_cavity(cells, order, stretch, coarse_order, _RAYLEIGHS, 1e-2)


def against_ngsolve(repeats: int = 9) -> None:
    """Each side is judged by its quickest setting."""
    runs = [("nssim", partial(_ours, *settings)) for settings in _OURS]
    runs += [("NGSolve", partial(_theirs, *settings)) for settings in _THEIRS]
    rows = []
    for name, function in runs:
        nusselt, factorisations = function()  # This also loads and compiles what it needs.
        if (error := abs(nusselt / NUSSELT - 1)) > BOUND:
            raise RuntimeError(f"{name} {function.args}: the error {error:.1e} exceeds {BOUND}")
        setting = "{0} x {0}, order {1}".format(*function.args)
        rows.append(
            {"Code": name, "Mesh": setting, "Error": error, "Factorisations": factorisations}
        )
    times = medians([function for _, function in runs], repeats)
    rows = [row | {"Seconds": spent} for row, spent in zip(rows, times, strict=True)]
    show("The heated cavity at Ra 1e6, from the case to the Nusselt number", rows)
    print(f"\nNGSolve over nssim: {min(times[len(_OURS) :]) / min(times[: len(_OURS)]):.2f}")


def passive_scalar(repeats: int = 3) -> None:
    """The heat that the shedding cylinder gives to air."""
    heat = {"scalar.T": {"diffusivity": "nu/0.71", "boundary": {"left": 0, "cylinder": 1}}}
    solve("cylinder_shedding", heat | {"time.end": 0.05})
    rows = []
    for step in 0.00625, 0.0025:
        changes: list[dict[str, Any]] = [{"time.step": step}, {"time.step": step} | heat]
        plain, heated = medians([partial(solve, "cylinder_shedding", c) for c in changes], repeats)
        more = 100 * (heated / plain - 1)
        rows.append({"Step": step, "Without (s)": plain, "With (s)": heated, "More (%)": more})
    show("One passive scalar in the shedding case", rows)
