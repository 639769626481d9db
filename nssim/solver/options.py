"""The user's choices for the iteration, and the loops built from them."""

from dataclasses import dataclass
from typing import Literal

from nssim.solver.accelerated import Accelerated
from nssim.solver.arrow_hurwicz import ArrowHurwicz
from nssim.solver.classic import Classic
from nssim.solver.equations import Equations
from nssim.solver.factorisation import Backend
from nssim.solver.system import System


@dataclass(frozen=True)
class Options:
    """The keys of a case's [solver] table; None stands for the default."""

    method: Literal["accelerated", "classic"] = "accelerated"
    rho: float | None = None
    alpha: float | None = None
    tolerance: float | None = None
    max_iterations: int | None = None
    two_grid: bool | None = None
    backend: Backend = "rslab"

    @property
    def iteration_limit(self) -> int:
        return self.max_iterations or (500 if self.method == "accelerated" else 20_000)


def loops(equations: Equations, options: Options) -> tuple[ArrowHurwicz, ArrowHurwicz]:
    """The accelerated loop, which finds Stokes starts, and the loop of the chosen method; they may be one."""
    accelerated = ArrowHurwicz(Accelerated(System(equations, True, options.backend)))
    if options.method == "accelerated":
        return accelerated, accelerated
    rho = options.rho or 1 / (2 * equations.flow.viscosity)
    return accelerated, ArrowHurwicz(
        Classic(System(equations, False, options.backend), rho, options.alpha or rho**2)
    )
