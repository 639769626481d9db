"""Exact solutions with no size, order or step, and how well an accuracy is met on them."""

from typing import Any

import numpy as np

import nssim
from benchmarks.measuring import scratch, show

_UNFORCED = {"force": [0, 0]}
WAVE = ["-cos(x)^2*cos(y)*sin(y)/2", "cos(y)^2*cos(x)*sin(x)/2"]

STEADY: dict[str, dict[str, Any]] = {
    "smooth": {
        "fluid": {"viscosity": 1},
        "exact": {"velocity": WAVE, "pressure": "sin(y) - sin(x)"},
    },
    "kovasznay": {
        "parameters": {"l": "1/(2*nu) - sqrt(1/(4*nu^2) + 4*pi^2)"},
        "mesh": {"rectangle": [-0.5, 1, -0.5, 1.5]},
        "fluid": {"reynolds": 40, **_UNFORCED},
        "exact": {"velocity": ["1 - exp(l*x)*cos(2*pi*y)", "l/(2*pi)*exp(l*x)*sin(2*pi*y)"]},
    },
    "suction_layer": {
        "mesh": {"rectangle": [0, 2, 0, 1]},
        "fluid": {"viscosity": 0.005, **_UNFORCED},
        "exact": {"velocity": ["1 - exp(-0.2*y/nu)", -0.2]},
    },
    "couette": {
        "parameters": {"spin": "1/(x^2 + y^2) - 1"},
        "mesh": {"circle": [0, 0, 1], "hole": [{"circle": [0, 0, 0.3]}]},
        "fluid": {"viscosity": 0.05, **_UNFORCED},
        "exact": {"velocity": ["-y*spin", "x*spin"]},
    },
    "held_vortex": {
        "parameters": {"g": "exp(-((x - 0.4)^2 + (y - 0.55)^2)/0.01)"},
        "fluid": {"viscosity": 0.002},
        "exact": {"velocity": ["1 - 10*(y - 0.55)*g", "10*(x - 0.4)*g"], "pressure": "g"},
    },
    "l_shape": {
        "parameters": {
            "l": 0.5444837367824639,
            "a": "1 + l",
            "b": "1 - l",
            "c": "cos(3*pi*l/2)",
            "r": "hypot(x, y)",
            "w": "atan2(-x - y, y - x) + 3*pi/4",
            "f": "c*(sin(a*w)/a - sin(b*w)/b) - cos(a*w) + cos(b*w)",
            "g": "c*(cos(a*w) - cos(b*w)) + a*sin(a*w) - b*sin(b*w)",
        },
        "mesh": {"polygon": [[0, 0], [1, 0], [1, 1], [-1, 1], [-1, -1], [0, -1]]},
        "fluid": {"viscosity": 1, "equations": "stokes", **_UNFORCED},
        "exact": {"velocity": ["r^l*(a*f*sin(w) + g*cos(w))", "r^l*(g*sin(w) - a*f*cos(w))"]},
    },
}

UNSTEADY: dict[str, dict[str, Any]] = {
    "pulsing": {
        "parameters": {"g": "2 + sin(6*t)"},
        "fluid": {"viscosity": 0.1},
        "exact": {
            "velocity": [f"g*({component})" for component in WAVE],
            "pressure": "g*(sin(y) - sin(x))",
        },
        "time": {"end": 1},
    },
    "taylor_green": {
        "parameters": {"g": "exp(-2*pi^2*nu*t)"},
        "fluid": {"viscosity": 0.05, **_UNFORCED},
        "boundary": {"all": {"where": "1", "type": "slip"}},
        "exact": {"velocity": ["g*sin(pi*x)*cos(pi*y)", "-g*cos(pi*x)*sin(pi*y)"]},
        "time": {"end": 2},
    },
    "travelling_lattice": {
        "parameters": {"g": "exp(-8*pi^2*nu*t)", "X": "2*pi*(x - t)", "Y": "2*pi*(y - t/2)"},
        "mesh": {"periodic": [["left", "right"], ["bottom", "top"]]},
        "fluid": {"viscosity": 0.005, **_UNFORCED},
        "exact": {"velocity": ["1 + g*sin(X)*sin(Y)", "0.5 + g*cos(X)*cos(Y)"]},
        "time": {"end": 0.5},
    },
    "stokes_layer": {
        "parameters": {"k": "sqrt(pi/nu)"},
        "fluid": {"viscosity": 0.01, **_UNFORCED},
        "exact": {"velocity": ["exp(-k*y)*cos(2*pi*t - k*y)", 0]},
        "time": {"end": 1},
    },
    "drifting_vortex": {
        "parameters": {
            "X": "x - 0.3 - 0.4*t",
            "r2": "X^2 + (y - 0.5)^2 + 1e-9",
            "spin": "0.1*(1 - exp(-r2/(4*nu*(t + 1))))/r2",
        },
        "fluid": {"viscosity": 0.002, **_UNFORCED},
        "exact": {"velocity": ["0.4 - (y - 0.5)*spin", "X*spin"]},
        "time": {"end": 1},
    },
}


def estimate_and_error(result: nssim.Result) -> tuple[float, float]:
    """The last record's estimated and true relative L2 error of the velocity (space and time)."""
    last = result.history.isel(time=-1)
    estimate = np.hypot(last.estimated_error, last.get("estimated_time_error", 0.0))
    return estimate.item(), (last.error_velocity_l2 / np.sqrt(2 * last.kinetic_energy)).item()


def accuracy_on_exact_flows() -> None:
    rows = []
    with scratch() as folder:
        for name, tables in (STEADY | UNSTEADY).items():
            row: dict[str, Any] = {"Flow": name}
            for accuracy in (1e-2, 1e-4, 1e-6):
                case = nssim.Case(**tables, accuracy=accuracy)
                estimate, error = estimate_and_error(
                    nssim.run(case, folder, overwrite=True, quiet=True)
                )
                row[f"{accuracy:g}"] = f"{error / accuracy:.2f}, {estimate / error:.2f}"
            rows.append(row)
    show("The error over the accuracy, and the estimate over the error", rows)
