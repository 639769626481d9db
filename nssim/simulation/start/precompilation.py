"""Shortening the wait of the first run: a second process compiles the solver's kernels meanwhile.

The run itself starts with the kernels of the mesh and the space, and finds the rest in the cache.
"""

import gc
import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path

import numpy as np

from nssim.linalg.backends import analyse
from nssim.linalg.blocks import Layout, multiply
from nssim.mesh.polygons import Mesh
from nssim.support.arrays import Floats, offsets_of
from nssim.support.jit.compiled import compile_listeners
from nssim.support.system.threads import thread_count
from nssim.vem.forms import Form, Momentum
from nssim.vem.space import Space

_ABOVE_THE_PACKAGE = Path(__file__).parents[3]


class _CompilerProcess:
    """Starts the second process when the first kernel is not found in the cache."""

    def __init__(self) -> None:
        self._process: subprocess.Popen[bytes] | None = None

    def start(self) -> None:
        if self._process or thread_count() == 1 or not sys.executable:
            return
        with suppress(OSError):  # Without it, the run only takes longer.
            self._process = subprocess.Popen(
                [sys.executable, "-m", __name__],
                cwd=_ABOVE_THE_PACKAGE,
                env=_environment(),
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
            )

    def close(self) -> None:
        if self._process:
            self._process.kill()
            self._process.wait()


@contextmanager
def compiling_side_by_side() -> Iterator[None]:
    with closing(_CompilerProcess()) as process:
        compile_listeners.append(process.start)
        try:
            yield
        finally:
            compile_listeners.remove(process.start)


def _environment() -> dict[str, str]:
    """The environment that gives the same cache from another working directory."""
    chosen = os.environ.get("NUMBA_CACHE_DIR")
    return {**os.environ, **({"NUMBA_CACHE_DIR": os.path.abspath(chosen)} if chosen else {})}


class _BlankSpace(Space):
    """A space without projections. Compiling needs only that its arrays have the right types."""

    def _project(self, axes: Floats, across: Floats) -> None:
        pass


def _compile_forms() -> None:
    square = np.array([[0.0, 0.0], [1.0, 0.0], [1.0, 1.0], [0.0, 1.0]])
    space = _BlankSpace(Mesh(square, np.array([0, 4]), np.arange(4)), 2)
    momentum = Momentum(space)
    momentum.subtract(np.zeros(space.size), Form(1.0), np.zeros(space.size))
    widths = np.diff(space.cells.dof_offsets)
    momentum.fill_matrices(np.zeros(space.size**2), widths, offsets_of(widths**2), Form(1.0))


def _compile_factorisation(cells: int = 64) -> None:
    """Factorise a row of cells, each with a flux at either end and a pressure."""
    row = np.arange(cells)
    layout = Layout(
        size=2 * cells + 1,
        offsets=3 * np.arange(cells + 1),
        unknowns=np.column_stack([row, row + 1, cells + 1 + row]).ravel(),
        weights=np.ones(3 * cells),
        centres=np.column_stack([row, 0.0 * row]),
        neighbours=np.column_stack([row[:-1], row[1:]]),
        multipliers=True,
    )
    entries = np.tile([2.0, -1.0, 1.0, -1.0, 2.0, -1.0, -1.0, 1.0, 0.0], cells)
    right = multiply(layout, entries, np.ones(layout.size))
    analyse(layout, "tree").factorise(entries).solve(right)


if __name__ == "__main__":
    gc.disable()  # Compiling makes little garbage, but many objects to search through.
    _compile_forms()
    _compile_factorisation()
