"""nssim's sparse product and graph search, beside the libraries that they replace."""

import statistics
import subprocess
import sys
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from benchmarks.measuring import OUTPUT, ROOT, medians, show
from nssim.mesh.generate import structured
from nssim.mesh.polygons import Mesh
from nssim.support.arrays import Ints
from nssim.support.numerics.graphs import connected_components
from nssim.support.numerics.sparse_rows import SparseRows

_LIBRARIES = ("scipy.sparse", "scipy.sparse.csgraph")
_RUN_THEN_IMPORT = """
import importlib, sys, time
module = sys.argv.pop(1)
start = time.perf_counter()
from nssim.cli import main
try:
    main()
except SystemExit as stop:
    if stop.code:
        raise
end = time.perf_counter()
loaded = module in sys.modules
importlib.import_module(module)
print(int(loaded), end - start, time.perf_counter() - end)
"""


def _import_after_a_run(module: str, case: str) -> list[float]:
    """Whether `nssim run` loads a module, the run's seconds, and those of importing it next."""
    run = ["run", f"cases/{case}.toml", "--output", str(OUTPUT / "run"), "--overwrite", "-q"]
    command = [sys.executable, "-c", _RUN_THEN_IMPORT, module, *run]
    done = subprocess.run(command, cwd=ROOT, check=True, stdout=subprocess.PIPE, text=True)
    return [float(word) for word in done.stdout.splitlines()[-1].split()]


def _imports(case: str = "cylinder_steady", repeats: int = 3) -> None:
    _import_after_a_run("sys", case)  # Compiles any missing kernel.
    rows = []
    for module in _LIBRARIES:
        samples = [_import_after_a_run(module, case) for _ in range(repeats)]
        loaded, run, importing = map(statistics.median, zip(*samples, strict=True))
        rows.append(
            {
                "Module": module,
                "The run imports it": "yes" if loaded else "no",
                "Run (s)": run,
                "Import (ms)": 1e3 * importing,
                "Import over run": importing / run,
            }
        )
    show(f"What each library's import would add to nssim run cases/{case}.toml", rows)


def _compare(label: str, pair: Sequence[Callable[[], object]], calls: int) -> dict[str, Any]:
    """A table row with the time of one call of ours and of the library's."""

    def repeat(function: Callable[[], object]) -> None:
        for _ in range(calls):
            function()

    for function in pair:
        function()
    ours, library = medians([partial(repeat, function) for function in pair], 9)
    return {
        "Call": label,
        "nssim (ms)": 1e3 * ours / calls,
        "Library (ms)": 1e3 * library / calls,
        "Ratio": library / ours,
    }


def _products(mesh: Mesh) -> list[dict[str, Any]]:
    """Products with a matrix like the divergence: a row for a cell, four entries for a corner."""
    from scipy.sparse import csr_array

    rows = mesh.corner_cell.repeat(4)
    columns = (4 * mesh.vertices[:, None] + np.arange(4)).ravel()
    values = np.cos(np.arange(len(rows)))
    shape = mesh.cells, 4 * len(mesh.points)
    ours = SparseRows.from_entries(rows, columns, values, shape)
    library = csr_array((values, (rows, columns)), shape)
    transposed = library.T
    x, y = np.ones(shape[1]), np.ones(shape[0])
    return [
        _compare(f"A x, {mesh.cells:,} cells", [lambda: ours @ x, lambda: library @ x], 20),
        _compare(f"A^T y, {mesh.cells:,} cells", [lambda: y @ ours, lambda: transposed @ y], 20),
    ]


def _scipy_groups(count: int, first: Ints, second: Ints) -> Ints:
    from scipy.sparse import coo_array, csgraph

    graph = coo_array((np.ones(len(first)), (first, second)), (count, count))
    return csgraph.connected_components(graph, directed=False)[1]


def _components(mesh: Mesh) -> dict[str, Any]:
    pair = [
        partial(search, len(mesh.points), *mesh.edges.T)
        for search in (connected_components, _scipy_groups)
    ]
    return _compare(f"Connected components, {mesh.cells:,} cells", pair, 3)


def against_libraries() -> None:
    _imports()
    rows = []
    for side in (20, 100, 300):
        mesh = structured((0, 1, 0, 1), (side, side), triangles=False)
        rows += [*_products(mesh), _components(mesh)]
    show("One call", rows)
