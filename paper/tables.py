"""The paper's two tables, each beside its printed values."""

from paper.runs import CELLS, VISCOSITIES, Runs, final

PRINTED_UNKNOWNS = (390, 774, 1534, 3042, 6090)
PRINTED_VELOCITY = (3.31653e-3, 1.58320e-3, 7.87628e-4, 3.91523e-4, 1.96342e-4)
PRINTED_PRESSURE = (1.08419e-2, 5.46599e-3, 2.80466e-3, 1.37330e-3, 6.67361e-4)
PRINTED_ITERATIONS = {
    1: (14, 19, 24, 30, 36),
    0.1: (15, 20, 25, 31, 35),
    0.01: (24, 47, 76, 109, 143),
}


def _markdown(columns: dict[str, list[str]]) -> str:
    rows = [list(columns), ["---"] * len(columns), *zip(*columns.values(), strict=True)]
    return "".join(f"| {' | '.join(row)} |\n" for row in rows)


def errors(runs: Runs) -> str:
    results = runs.classic(1)
    unknowns = zip(results, PRINTED_UNKNOWNS, strict=True)
    columns = {
        "Cells": [str(count) for count in CELLS],
        "Unknowns (printed)": [
            f"{result.history.attrs['velocity_dofs']} ({printed})" for result, printed in unknowns
        ],
        "h": [f"{result.history.attrs['h']:.3e}" for result in results],
    }
    for label, name, table in (
        ("Velocity H1", "error_velocity_h1", PRINTED_VELOCITY),
        ("Pressure L2", "error_pressure_l2", PRINTED_PRESSURE),
    ):
        pairs = zip(results, table, strict=True)
        columns[f"{label} (printed)"] = [
            f"{final(result, name):.3e} ({printed:.3e})" for result, printed in pairs
        ]
    return _markdown(columns)


def iterations(runs: Runs) -> str:
    columns = {"Cells": [str(count) for count in CELLS]}
    for viscosity in VISCOSITIES:
        pairs = zip(runs.classic(viscosity), PRINTED_ITERATIONS[viscosity], strict=True)
        columns[f"Classic, nu = {viscosity} (printed)"] = [
            f"{final(result, 'iterations'):.0f} ({n})" for result, n in pairs
        ]
    counts = zip(*(runs.accelerated(viscosity) for viscosity in VISCOSITIES), strict=True)
    columns["Accelerated"] = [
        ", ".join(f"{final(result, 'iterations'):.0f}" for result in row) for row in counts
    ]
    return _markdown(columns)
