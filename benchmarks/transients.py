"""Flows in time beside NGSolve at equal true error, with tuned settings and with an accuracy."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from benchmarks import comparison, published
from benchmarks.measuring import OUTPUT, in_turns, show

DIPOLE = {
    "parameters": {"g": "149.764192687613*exp(-100*(x^2 + y^2) - 1)"},
    "mesh": {"rectangle": [-1, 1, -1, 1]},
    "fluid": {"reynolds": 1250},
    "initial": {"velocity": ["g*(0.2*cosh(20*y) - 2*y*sinh(20*y))", "2*g*x*sinh(20*y)"]},
    "time": {"end": 0.4},
}
IMPULSIVE = {
    "mesh": {"rectangle": [-10, 15, -10, 10], "hole": {"name": "rod", "circle": [0, 0, 0.5]}},
    "fluid": {"reynolds": 1000},
    "boundary": {side: {"velocity": [1, 0]} for side in ("left", "bottom", "top")}
    | {"right": {"type": "outflow"}},
    "time": {"end": 2},
    "output": {"forces": ["rod"]},
}
PUFF = {
    "accuracy": 3e-3,
    "mesh": {"rectangle": [0, 20, -1, 1]},
    "fluid": {"viscosity": 0.01},
    "initial": {"velocity": [1, 0]},
    "boundary": {"left": {"velocity": [1, 0]}, "right": {"type": "outflow"}}
    | {side: {"type": "slip"} for side in ("bottom", "top")},
    "scalar": {
        "c": {"diffusivity": 1e-4, "initial": "exp(-50*((x - 1)^2 + y^2))", "boundary": {"left": 0}}
    },
    "output": {"every": 0.25},
}


def _run(case: dict[str, Any]) -> Any:
    import nssim

    return nssim.run(nssim.Case(**case), OUTPUT / "run", overwrite=True, quiet=True)


def _lines(start: float, size: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    """Grid lines from `start` to 1, about `size` apart."""
    x = np.linspace(start, 1, 4001)
    cells = np.append(0, np.cumsum(np.diff(x) / size((x[1:] + x[:-1]) / 2)))
    return np.interp(np.linspace(0, cells[-1], round(cells[-1]) + 1), cells, x)


def _dipole_grid(size: float, at_wall: float) -> tuple[np.ndarray, np.ndarray]:
    """Fine along the dipole's path, and finer at the wall that it hits. Both programs use it."""
    xs = _lines(-1, lambda x: np.minimum(size + np.maximum(-0.1 - x, 0), at_wall + 0.6 * (1 - x)))
    ys = _lines(0, lambda y: 0.75 * size + np.maximum(y - 0.28, 0))
    return xs, np.concatenate([-ys[:0:-1], ys])


def _peak_error(times: np.ndarray, enstrophy: np.ndarray) -> float:
    top = np.argmax(enstrophy * (times > 0.3) * (times < 0.38))
    a, b, c = np.polyfit(times[top - 1 : top + 2] - times[top], enstrophy[top - 1 : top + 2], 2)
    return float(abs((c - b**2 / (4 * a)) / published.DIPOLE_PEAK - 1))


def _our_dipole(**changes: Any) -> float:
    history = _run(DIPOLE | changes).history
    return _peak_error(history.time.values, history.enstrophy.values)


def _our_tuned_dipole(size: float, at_wall: float, order: int, step: float) -> float:
    xs, ys = _dipole_grid(size, at_wall)
    numbers = np.arange(len(xs) * len(ys)).reshape(len(ys), -1) + 1
    faces = np.stack([numbers[:-1, :-1], numbers[:-1, 1:], numbers[1:, 1:], numbers[1:, :-1]], -1)
    lines = [f"v {x:.17g} {y:.17g} 0" for y in ys for x in xs]
    lines += ["f {} {} {} {}".format(*face) for face in faces.reshape(-1, 4)]
    OUTPUT.mkdir(parents=True, exist_ok=True)
    (path := OUTPUT / "dipole.obj").write_text("\n".join(lines))
    time = {"end": 0.4, "step": step, "scheme": "bdf3"}
    return _our_dipole(mesh={"file": str(path)}, time=time, solver={"order": order})


def _their_dipole(size: float, at_wall: float, order: int, step: float) -> float:
    from benchmarks import peer

    return _peak_error(*peer.dipole(*_dipole_grid(size, at_wall), order, step))


def _drag_error(times: np.ndarray, forces: np.ndarray) -> float:
    """The largest error at four times, relative to the largest drag."""
    when, known = np.transpose(list(published.IMPULSIVE_DRAG.items()))
    return float(np.abs(2 * np.interp(when, times, forces) - known).max() / known.max())


def _our_impulsive(accuracy: float) -> float:
    history = _run(IMPULSIVE | {"accuracy": accuracy}).history
    return _drag_error(history.time.values, history.force_x_rod.values)


def _their_impulsive(*settings: Any) -> float:
    from benchmarks import peer

    return _drag_error(*peer.impulsive_cylinder(*settings))


_SHEDDING = comparison.CONTESTS["cylinder_shedding"]
_UNTUNED_SHEDDING = dict.fromkeys(
    ("mesh.size", "mesh.hole.cylinder.size", "time.step", "time.scheme", "solver.order")
)

# Each function returns its error. The settings are the quickest of a search that reached it.
FLOWS: dict[str, dict[str, Callable[[], float]]] = {
    "Dipole": {
        "NGSolve": partial(_their_dipole, 0.07, 0.01, 6, 1 / 7000),
        "nssim, tuned": partial(_our_tuned_dipole, 0.07, 0.006, 7, 8e-4),
        "nssim, accuracy 1e-2": partial(_our_dipole, accuracy=1e-2),
    },
    "Shedding": {
        "NGSolve": _SHEDDING.theirs[0],
        "nssim, tuned": _SHEDDING.ours[0],
        "nssim, accuracy 1e-2": partial(_SHEDDING.ours[0], accuracy=1e-2, **_UNTUNED_SHEDDING),
    },
    "Impulsive cylinder": {
        "NGSolve": partial(_their_impulsive, 0.4, 0.04, 4, 1e-3),
        "nssim, accuracy 1e-2": partial(_our_impulsive, 1e-2),
    },
}


def against_ngsolve(repeats: int = 3) -> None:
    rows = []
    for flow, programs in FLOWS.items():
        errors, seconds = in_turns(list(programs.values()), repeats)
        rows += [
            {"Flow": flow, "Program": name, "Error (%)": 100 * error, "Seconds": spent}
            | {"Speed": seconds[0] / spent}
            for name, error, spent in zip(programs, errors, seconds, strict=True)
        ]
    show("From the case to the answer", rows)


def puff_error(result: Any) -> float:
    """The last snapshot's relative L2 error. The puff stays a Gaussian."""
    end = result.fields.time.values[-1]
    x, y = np.meshgrid(np.arange(0, end + 2, 0.007), np.arange(-0.6, 0.6, 0.012))
    spread = 0.02 + 4e-4 * end
    exact = 0.02 / spread * np.exp(-((x - 1 - end) ** 2 + y**2) / spread)
    return float(np.linalg.norm(result.sample(x, y).c.values - exact) / np.linalg.norm(exact))


def drifting_puff(repeats: int = 1) -> None:
    def drift(end: float) -> dict[str, Any]:
        result = _run(PUFF | {"time": {"end": end}})
        return {
            "End": end,
            "Error": puff_error(result),
            "Steps": result.history.sizes["time"] - 1,
            "Most cells in use": int(result.history.cell_count.max()),
            "Cells in fields.nc": result.fields.sizes["face"],
        }

    rows, seconds = in_turns([partial(drift, end) for end in (2, 8)], repeats)
    rows = [row | {"Seconds": spent} for row, spent in zip(rows, seconds, strict=True)]
    show("A puff of dye in a long channel, at an accuracy of 3e-3", rows)
