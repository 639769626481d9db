"""The verdict on a flow's stability in plain words, and the warnings about its modes."""

import math
from typing import NamedTuple

import xarray

from nssim.post.modes import POORLY_RESOLVED
from nssim.solver.modes.pencil import Mode, Pencil
from nssim.solver.modes.quality import (
    held_back_share,
    hidden_share,
    is_displacement,
    residual,
    shear_reynolds,
)
from nssim.solver.modes.search import ModeSearchResult
from nssim.solver.modes.slender import StiffenedPencil

_NEUTRAL = 1e-8
"""A growth rate below this, relative to `Pencil.scale`, is within the error of the solvers."""
_GREATEST_RESIDUAL = 1e-4
_GREATEST_SHEAR_REYNOLDS = 40.0
"""Below this, plane Poiseuille flow has its growth rate to about 10 % at any order. At 60 it is
out by a factor of three, though the mode looks smooth."""
_FEWEST_NODES_IN_A_WAVE = 4.0
ONLY_SYMMETRIC = (
    "Disturbances that are not symmetric about the axis are left out, and may grow sooner."
)
_HELD_BACK = 3e-3
_REFINE = "Solve the flow again with a higher solver.order or smaller cells."


class AssessedMode(NamedTuple):
    """A mode with its measures of `quality`. `sign` is that of its growth, or 0 if neutral."""

    mode: Mode
    residual: float
    hidden_share: float
    displacement: bool
    sign: int


def assess(pencil: Pencil, mode: Mode) -> AssessedMode:
    neutral = abs(mode.value.real) <= _NEUTRAL * pencil.scale(mode.value)
    return AssessedMode(
        mode,
        residual(pencil, mode),
        hidden_share(pencil, mode),
        is_displacement(pencil, mode),
        0 if neutral else int(math.copysign(1, mode.value.real)),
    )


def leading_mode(modes: list[AssessedMode]) -> AssessedMode | None:
    """The least stable of the modes that change the flow, and do not merely displace it."""
    return next((entry for entry in modes if not entry.displacement), None)


def _behaviour(assessed: AssessedMode) -> str:
    value = assessed.mode.value
    change = "neither grows nor decays"
    if assessed.sign:
        verb, half = ("grows", "doubling") if assessed.sign > 0 else ("decays", "halving")
        time = math.log(2) / abs(value.real)
        change = f"{verb} at the rate {abs(value.real):.4g}, {half} in a time of {time:.3g}"
    if not value.imag:
        return f"{change}, without oscillating"
    period = 2 * math.pi / value.imag
    return (
        f"{change}, and oscillates at the angular frequency {value.imag:.5g} (period {period:.4g})"
    )


def _is_conclusive(first: AssessedMode, findings: ModeSearchResult | None) -> bool:
    """Whether no growing mode can have been missed, or it would make no difference."""
    return first.sign > 0 or (
        findings is not None and findings.level <= max(0, first.mode.value.real)
    )


def verdict(pencil: Pencil, modes: list[AssessedMode], findings: ModeSearchResult | None) -> str:
    """The verdict in sentences. `findings` is None if only modes near a shift were computed."""
    first = leading_mode(modes)
    if first is None:
        sentences = ["No verdict: ask for more modes."]
    elif _is_conclusive(first, findings):
        word = {1: "unstable", 0: "neutrally stable", -1: "stable"}[first.sign]
        which = "leading mode" if findings else "least stable mode near the shift"
        sentences = [f"The flow is {word}: its {which} {_behaviour(first)}."]
    else:
        sentences = [
            f"No verdict: the least stable of these modes {_behaviour(first)}.",
            "Others could not all be ruled out." if findings else "One elsewhere may grow.",
        ]
    for number, entry in enumerate(modes, 1):
        if entry.displacement:
            sentences.append(f"Mode {number} only displaces the flow, and does not count.")
    if len(pencil.momenta):
        sentences.append("Nothing resists a rigid motion of the whole fluid, which is left out.")
    if pencil.equations.flow.axis:
        sentences.append(ONLY_SYMMETRIC)
    return " ".join(sentences)


def mode_warnings(
    pencil: Pencil, modes: list[AssessedMode], findings: ModeSearchResult | None
) -> list[str]:
    """Warnings of modes that are poorly resolved, badly solved or possibly missing."""
    found = []
    first = leading_mode(modes)
    if first and first.hidden_share > POORLY_RESOLVED:
        share = f"{100 * first.hidden_share:.2g} %"
        found.append(
            f"the least stable mode is poorly resolved: the cells' polynomials miss {share} of its "
            f"energy, so its rates may be out by a percent or more. {_REFINE}"
        )
    elif (
        first
        and isinstance(pencil, StiffenedPencil)
        and pencil.nodes_in_a_wave(first.mode) < _FEWEST_NODES_IN_A_WAVE
    ):
        found.append(
            "the least stable mode is poorly resolved across the slender cells, so its rates may "
            f"be out by a percent or more. {_REFINE}"
        )
    elif first and (held := held_back_share(pencil, first.mode)) > _HELD_BACK:
        found.append(
            "the cells are too wide for the layers that the least stable mode has on the walls of "
            f"a porous region, so its rates may be out by about {100 * held:.1g} %. Add a "
            '[[mesh.layer]] there, or give the walls type = "slip", as Darcy\'s law does.'
        )
    elif shear_reynolds(pencil) > _GREATEST_SHEAR_REYNOLDS:
        found.append(
            "the mesh is too coarse for the thin layers that a mode can have in this shear, so a "
            f"growing one may be missing, or too fast. {_REFINE}"
        )
    if first and findings and findings.level > first.mode.value.real:
        bound = "" if math.isinf(findings.level) else f", but none above {findings.level:.3g}"
        found.append(
            "the modes lie too densely to search them all. There may be one with a higher growth "
            f"rate than those found{bound}."
        )
    if (worst := max(entry.residual for entry in modes)) > _GREATEST_RESIDUAL:
        found.append(
            f"a mode has the residual {worst:.1g}, so it does not solve the linearised equations "
            'closely. Solve the flow again with solver.backend = "superlu".'
        )
    return found


def mode_table(modes: xarray.Dataset) -> str:
    """A line for each mode of modes.nc."""
    lines = [f"{'mode':>4} {'growth rate':>16} {'angular frequency':>18} {'residual':>9}"]
    names = ("mode", "growth_rate", "angular_frequency", "residual", "hidden_share")
    for number, growth, frequency, error, hidden in zip(
        *(modes[name].values for name in names), strict=True
    ):
        remark = "  poorly resolved" if hidden > POORLY_RESOLVED else ""
        lines.append(f"{number:>4} {growth:>16.9g} {frequency:>18.9g} {error:>9.1e}{remark}")
    return "\n".join(lines)
