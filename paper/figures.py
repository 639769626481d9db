"""The paper's figures, and one more for its theorem."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import nssim
from nssim.post.exact import exact_fields
from nssim.post.plots.canvas import fit_margins, flow_figure, new_figure
from nssim.post.plots.fields import FieldPictures
from paper.runs import CELLS, CLASSIC, VISCOSITIES, Runs, final


def solution(runs: Runs, name: str) -> Figure:
    return FieldPictures(runs.classic(1)[-1]).beside_exact(name, 0)


def _rates(axes: Axes, results: list[nssim.Result], suffix: str = "", style: str = "o-") -> None:
    h = np.array([result.history.attrs["h"] for result in results])
    for colour, name, label in (
        ("C0", "error_velocity_h1", "velocity H1"),
        ("C1", "error_pressure_l2", "pressure L2"),
    ):
        errors = [final(result, name) for result in results]
        order = np.polyfit(np.log(h), np.log(errors), 1)[0]
        axes.loglog(h, errors, style, color=colour, label=f"{label}{suffix}: order {order:.2f}")
    axes.set_xticks(h, [f"{value:.3f}" for value in h])
    axes.set_xticks([], minor=True)
    axes.set(xlabel="h", ylabel="error")
    axes.grid(alpha=0.3)
    axes.legend(fontsize="small")


def steady_rates(runs: Runs) -> Figure:
    figure = new_figure(
        14, 4.8, "First example: the classic setting, and dashed the accelerated one"
    )
    for axes, viscosity in zip(figure.subplots(1, 3), VISCOSITIES, strict=True):
        _rates(axes, runs.classic(viscosity))
        _rates(axes, runs.accelerated(viscosity), ", accelerated", "x--")
        axes.set_title(f"viscosity {viscosity}")
    return figure


def unsteady_rates(runs: Runs) -> Figure:
    figure = new_figure(9.5, 4.6, "Unsteady example at t = 1, backward Euler with the step h²")
    for axes, viscosity in zip(figure.subplots(1, 2), VISCOSITIES[:2], strict=True):
        _rates(axes, runs.refined("unsteady", viscosity, CELLS, "accelerated", {}))
        axes.set_title(f"viscosity {viscosity}")
    return figure


def kovasznay(runs: Runs, reynolds: int) -> Figure:
    result = runs("kovasznay", str(reynolds), {"fluid.reynolds": reynolds, **CLASSIC})
    grid = result.to_grid(151, 201).isel(time=0)
    x, y = (axis.ravel() for axis in np.meshgrid(grid.x, grid.y))
    exact = {
        name: values.reshape(201, 151) for name, values in exact_fields(result, 0, x, y).items()
    }
    figure, panels = flow_figure(
        (-0.5, 1, -0.5, 1.5), f"Kovasznay flow at Re {reynolds}: exact, and computed", 2
    )
    for axes, flow in zip(panels, (exact, grid), strict=True):
        u, v = (np.asarray(flow[name]) for name in "uv")
        axes.streamplot(
            grid.x.values, grid.y.values, u, v, density=1.5, linewidth=0.7, arrowsize=0.7
        )
    return fit_margins(figure)


def cavity(runs: Runs) -> Figure:
    """The paper's discrete flow, which its rho = 1.2 and alpha = 70 reach too.

    They take some 3,000 factorisations.
    """
    result = runs("cavity", "skew", {"solver.convection": "skew"})
    return FieldPictures(result).draw("speed", 0)


def _mean_ratio(residuals: np.ndarray) -> float:
    half = len(residuals) // 2
    return float((residuals[-1] / residuals[-1 - half]) ** (1 / half))


def contraction_factors(runs: Runs, viscosity: float) -> list[tuple[np.ndarray, float]]:
    """For each mesh, the classic residuals and their mean ratio over their second half."""
    results = runs.refined(
        "steady", viscosity, CELLS, "theorem", {**CLASSIC, "solver.tolerance": 1e-10}
    )
    histories = [result.history.iteration_residual.values for result in results]
    return [(residuals, _mean_ratio(residuals)) for residuals in histories]


def theorem(runs: Runs) -> Figure:
    figure = new_figure(
        11, 4.6, "The classic iteration contracts at a rate that does not depend on the mesh"
    )
    left, right = figure.subplots(1, 2)
    for cells, (residuals, factor) in zip(CELLS, contraction_factors(runs, 1), strict=True):
        left.semilogy(
            np.arange(1, len(residuals) + 1), residuals, label=f"{cells} cells: factor {factor:.3f}"
        )
    left.set(xlabel="iteration", ylabel="size of the correction", title="viscosity 1")
    for viscosity in VISCOSITIES:
        factors = [factor for _, factor in contraction_factors(runs, viscosity)]
        right.semilogx(CELLS, factors, "o-", label=f"viscosity {viscosity}")
    right.set_xticks(CELLS, map(str, CELLS))
    right.set_xticks([], minor=True)
    right.set(xlabel="cells", ylabel="contraction factor", ylim=(0.5, 1))
    for axes in (left, right):
        axes.grid(alpha=0.3)
        axes.legend()
    return figure
