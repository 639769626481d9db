"""nssim beside NGSolve, to the same accuracy on the same cores."""

from collections.abc import Callable, Iterable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from benchmarks import published
from benchmarks.measuring import OUTPUT, in_process, medians, run_command, seconds, show, solve


def _our_cavity(**changes: Any) -> float:
    flow = solve("cavity_re1000", changes).sample(*published.CENTRE_LINES)
    return published.centre_line_error(flow.u.values, flow.v.values)


def _their_cavity(cells: int, order: int) -> float:
    from benchmarks import peer

    return published.centre_line_error(
        *peer.cavity(published.CENTRE_LINES, cells, order, 0.8, 1e-5)
    )


def _force_error(x: float, y: float) -> float:
    """The drag's relative error, or a hundredth of the lift's if that is more."""
    return max(
        abs(500 * x / published.STEADY["drag"] - 1),
        abs(500 * y / published.STEADY["lift"] - 1) / 100,
    )


def _our_cylinder(**changes: Any) -> float:
    history = solve("cylinder_steady", changes).history
    return _force_error(history.force_x_cylinder.item(), history.force_y_cylinder.item())


def _their_cylinder(*settings: Any) -> float:
    from benchmarks import peer

    return _force_error(*peer.cylinder_steady(*settings, 1e-6))


def _lift_error(times: np.ndarray, forces: np.ndarray) -> float:
    return float(abs(20 * forces[times > 7.5].max() / published.SHEDDING["largest lift"] - 1))


def _our_shedding(**changes: Any) -> float:
    history = solve("cylinder_shedding", changes).history
    return _lift_error(history.time.values, history.force_y_cylinder.values)


def _their_shedding(*settings: Any) -> float:
    from benchmarks import peer

    return _lift_error(*peer.cylinder_shedding(*settings))


def _our_step(**changes: Any) -> float:
    vorticity = solve("step", changes).sample(*published.STEP_WALLS).vorticity
    return published.step_error(vorticity.values)


def _their_step(*settings: Any) -> float:
    from benchmarks import peer

    return published.step_error(peer.step(published.STEP_WALLS, *settings))


def _cylinder(size: float | str, hole: float, order: int, **others: float) -> dict[str, Any]:
    times = {f"time.{key}": value for key, value in others.items()}
    return {"mesh.size": size, "mesh.hole.cylinder.size": hole, "solver.order": order, **times}


class Contest(NamedTuple):
    """One flow, as solved by nssim and by NGSolve with several settings.

    Each function returns its error. The first of a list meets `bound`; all are plotted.
    """

    measure: str
    bound: float
    repeats: int
    ours: list[Callable[[], float]]
    theirs: list[Callable[[], float]]


# Ours is the shipped case. NGSolve's is the quickest that met the bound in a search over mesh,
# order and step.
CONTESTS = {
    "cavity_re1000": Contest(
        "error on the centre lines",
        1e-4,
        9,
        [_our_cavity, *(partial(_our_cavity, **{"mesh.cells": [n, n]}) for n in (8, 11, 20, 28))],
        [
            partial(_their_cavity, *settings)
            for settings in ((12, 5), (8, 5), (10, 5), (16, 4), (17, 5), (24, 5))
        ],
    ),
    "cylinder_steady": Contest(
        "relative error of drag, or of lift / 100",
        1e-5,
        9,
        [
            _our_cylinder,
            *(
                partial(_our_cylinder, **_cylinder(*settings))
                for settings in ((0.2, 0.03, 4), (0.2, 0.016, 4), (0.06, 0.007, 5))
            ),
        ],
        [
            partial(_their_cylinder, *settings)
            for settings in (
                (0.2, 0.02, 5),
                (0.2, 0.04, 3),
                (0.2, 0.03, 4),
                (0.4, 0.03, 6),
                (0.2, 0.04, 7),
            )
        ],
    ),
    "cylinder_shedding": Contest(
        "relative error of the largest lift",
        1e-2,
        3,
        [
            _our_shedding,
            partial(_our_shedding, **_cylinder("0.07 + 0.2*max(x - 0.5, 0)", 0.025, 4, step=0.008)),
            partial(_our_shedding, **_cylinder("0.05 + 0.06*max(x - 0.5, 0)", 0.02, 5, step=0.005)),
        ],
        [
            partial(_their_shedding, *settings)
            for settings in (
                (0.07, 0.02, 3, 1e-3),
                (0.08, 0.03, 3, 1e-3),
                (0.07, 0.02, 3, 5e-4),
            )
        ],
    ),
    "step": Contest(
        "relative error of the points of separation",
        5e-3,
        3,
        [
            _our_step,
            *(partial(_our_step, **{"mesh.cells": cells}) for cells in ([45, 6], [60, 6], [90, 8])),
        ],
        [
            partial(_their_step, *settings)
            for settings in (((20, 4), 5), ((16, 2), 7), ((36, 4), 4), ((24, 4), 5))
        ],
    ),
}


def their_script(name: str) -> float:
    return CONTESTS[name].theirs[0]()


def against_ngsolve(names: Iterable[str] = CONTESTS) -> None:
    rows = []
    for name in names:
        contest = CONTESTS[name]
        pair = contest.ours[0], contest.theirs[0]
        errors = [function() for function in pair]  # This also loads and compiles what they need.
        if max(errors) > contest.bound:
            raise RuntimeError(f"{name}: the errors {errors} are not both within {contest.bound}")
        ours, theirs = medians(pair, contest.repeats)
        whole = medians(
            [partial(run_command, name), partial(in_process, their_script, name)],
            contest.repeats,
        )
        rows.append(
            {
                "Case": name,
                "Errors": "{:.1e}, {:.1e}".format(*errors),
                "nssim (s)": ours,
                "NGSolve (s)": theirs,
            }
            | {"Ratio": theirs / ours, "Whole processes (s)": "{:.2f}, {:.2f}".format(*whole)}
        )
    show("From the case to the answer", rows)


def _tick(digits: str, value: float, _: int) -> str:
    return f"{value:g}" if f"{value:e}"[0] in digits else ""


def error_against_time() -> None:
    from nssim.post.plots.canvas import new_figure, save

    figure = new_figure(10, 7)
    for axes, (name, contest) in zip(figure.subplots(2, 2).flat, CONTESTS.items(), strict=True):
        for label, style, functions in (
            ("nssim", "o", contest.ours),
            ("NGSolve", "s", contest.theirs),
        ):
            points = []
            for function in functions:
                errors: list[float] = []
                timed = partial(lambda run, found: found.append(run()), function, errors)
                points.append(
                    (
                        float(
                            np.median([seconds(timed) for _ in range(max(1, contest.repeats // 3))])
                        ),
                        errors[0],
                    )
                )
            axes.loglog(*zip(*points, strict=True), style, label=label)
        axes.axhline(contest.bound, color="0.5", linestyle=":", label="bound")
        axes.set(title=name, xlabel="seconds", ylabel=contest.measure)
        axes.xaxis.set_major_formatter("{x:g}")
        low, high = axes.get_xlim()
        axes.xaxis.set_minor_formatter(partial(_tick, "235" if high > 4 * low else "2345678"))
        axes.grid(alpha=0.3, which="both")
        axes.legend()
    print(f"\nWrote {save(figure, OUTPUT / 'error_against_time.png')}")
