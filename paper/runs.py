"""The paper's examples as runs of the shipped cases."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import nssim
from nssim.case.shipped import shipped_cases

CELLS = (32, 64, 128, 256, 512)
VISCOSITIES = (1, 0.1, 0.01)
CLASSIC = {"solver.method": "classic"}
UNDAMPED = {"solver.damping": 0}
"""The paper's discretisation has no convective damping."""


class Runs:
    """Solves each run once, under `folder`."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._done: dict[str, nssim.Result] = {}

    def __call__(self, case: str, name: str, overrides: Mapping[str, Any]) -> nssim.Result:
        if (name := f"{case}_{name}") not in self._done:
            path = self._folder / name
            self._done[name] = nssim.run(
                shipped_cases()[case], path, {**UNDAMPED, **overrides}, overwrite=True, quiet=True
            )
        return self._done[name]

    def refined(
        self,
        case: str,
        viscosity: float,
        cells: tuple[int, ...],
        label: str,
        settings: Mapping[str, Any],
    ) -> list[nssim.Result]:
        common = {"fluid.viscosity": viscosity, **settings}
        return [
            self(case, f"{label}_{viscosity}_{count}", {"mesh.cells": count, **common})
            for count in cells
        ]

    def classic(self, viscosity: float) -> list[nssim.Result]:
        """The first example with the paper's iteration, form and stopping rule."""
        return self.refined("steady", viscosity, CELLS, "classic", CLASSIC)

    def accelerated(self, viscosity: float) -> list[nssim.Result]:
        return self.refined("steady", viscosity, CELLS, "accelerated", {})


def final(result: nssim.Result, name: str) -> float:
    return float(result.history[name].values[-1])
