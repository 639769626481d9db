"""Runs the benchmarks named, or all of them."""

import platform
import sys
from collections.abc import Callable
from importlib.util import find_spec

from benchmarks import (
    comparison,
    convection,
    costs,
    exact_flows,
    factorisation,
    growth,
    meshing,
    random_flows,
    random_steady,
    random_unsteady,
    ranks,
    stability,
    stand_ins,
    steps,
    thin_layers,
    transients,
)
from nssim.support.system.machine import core_count

BENCHMARKS: dict[str, Callable[[], None]] = {
    "ngsolve": comparison.against_ngsolve,
    "plot": comparison.error_against_time,
    "transients": transients.against_ngsolve,
    "puff": transients.drifting_puff,
    "heat": convection.against_ngsolve,
    "first": costs.first_run,
    "classic": steps.against_classic,
    "large": steps.large_run,
    "long": steps.long_run,
    "stability": stability.modes_and_onset,
    "tuning": costs.accuracy_against_tuning,
    "curves": costs.curves,
    "passive": convection.passive_scalar,
    "carreau": costs.carreau_against_newtonian,
    "axis": costs.round_against_plane,
    "growth": growth.solving,
    "factorisation": factorisation.against_matrix_products,
    "stand_ins": stand_ins.against_libraries,
    "ranks": ranks.one_and_two_ranks,
    "meshing": meshing.generating,
    "voronoi": meshing.voronoi_against_libraries,
    "reading": growth.reading,
    "exact": exact_flows.accuracy_on_exact_flows,
    "channels": random_flows.thousand_channels,
    "unsteady": random_unsteady.thousand_unsteady_cases,
    "layers": thin_layers.hundred_airfoils_and_plates,
    "materials": random_steady.five_hundred_materials,
    "round": random_steady.three_hundred_round_flows,
    "round_unsteady": random_unsteady.forty_round_cases,
    "steady": random_steady.thousand_steady_cases,
}

if unknown := set(sys.argv[1:]) - set(BENCHMARKS):
    sys.exit(
        f"There is no benchmark {', '.join(unknown)}. The choices are: {', '.join(BENCHMARKS)}."
    )
print(f"{platform.machine()}, {core_count()} cores, Python {platform.python_version()}")
for name in sys.argv[1:] or BENCHMARKS:
    if name in ("ngsolve", "plot", "transients", "heat") and not find_spec("ngsolve"):
        print(f'Skipped {name}, which needs NGSolve: pip install ".[bench]"')
    elif name == "ranks" and not find_spec("mumps"):
        print(f"Skipped {name}, which needs MUMPS: make mpi")
    else:
        BENCHMARKS[name]()
