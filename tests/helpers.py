"""Meshes, cases and checks that several test files use."""

import ctypes
import errno
import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
import tomli_w
import xarray
from scipy import sparse

from nssim.mesh.generate.domain import Domain
from nssim.mesh.generate.sizes.size_field import SizeField
from nssim.mesh.polygons import Mesh
from nssim.support.jit.compiled import Kernel
from nssim.vem.forms import EMPTY_VECTOR

ROOT = Path(__file__).parent.parent
CASES = ROOT / "cases"
COMMAND = [sys.executable, "-m", "nssim"]
DYING = [sys.executable, str(ROOT / "tests/store/dying.py")]

with_the_loader = pytest.mark.skipif(Kernel._all_plain, reason="kernels are left to plain Numba")


def cli(*arguments, cwd=None, **options):
    """Run the command line as a real process; it must never show a traceback."""
    done = subprocess.run(
        [*COMMAND, *map(str, arguments)],
        cwd=cwd,
        capture_output=True,
        text=True,
        timeout=600,
        **options,
    )
    assert "Traceback" not in done.stderr, done.stderr
    return done


def launch(*arguments, command=COMMAND, **options):
    return subprocess.Popen(
        [*command, *map(str, arguments)], stderr=subprocess.PIPE, text=True, **options
    )


def records(directory):
    """How many records history.nc announces."""
    try:
        with open(Path(directory) / "history.nc", "rb") as file:
            return int.from_bytes(file.read(8)[4:])
    except FileNotFoundError:
        return 0


def wait_for(condition, process=None, seconds=240):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "timed out"
        assert process is None or process.poll() is None or condition(), process.stderr.read()
        time.sleep(0.002)


def obey_permissions():
    """For `preexec_fn`: root, too, may then write only where the permissions allow."""
    if os.geteuid() == 0:
        ctypes.CDLL(None).prctl(24, 1, 0, 0, 0)  # PR_CAPBSET_DROP, CAP_DAC_OVERRIDE


def hold_open(monkeypatch, held):
    """As a reader does on Windows, where a file and its folders can then not go or move."""

    def refusing(operation):
        def refuse(*paths, **options):
            if {Path(path) for path in paths} & {held, *held.parents}:
                raise PermissionError(errno.EACCES, "It is being used by another process")
            return operation(*paths, **options)

        return refuse

    for name in ("unlink", "rename", "replace"):
        monkeypatch.setattr(os, name, refusing(getattr(os, name)))


def contents(directory):
    return {
        path: path.read_bytes()
        for path in Path(directory).rglob("*")
        if path.is_file() and path.name != ".lock"
    }


def write_case(path, tables):
    path.write_text(tomli_w.dumps(tables), "utf-8")
    return path


def assert_same_output(first, second):
    """Every variable of both files of two run directories, bit for bit."""
    for name in ("fields.nc", "history.nc"):
        with (
            xarray.open_dataset(Path(first) / name) as one,
            xarray.open_dataset(Path(second) / name) as other,
        ):
            assert set(one.variables) == set(other.variables)
            for key in one.variables:
                assert one[key].values.tobytes() == other[key].values.tobytes(), f"{key} in {name}"


def polygon_mesh(points, cells):
    return Mesh(np.array(points, float), np.cumsum([0, *map(len, cells)]), np.concatenate(cells))


def awkward_polygons():
    """The unit square as a comb (not star-shaped), its gaps, an arrow, and straight angles."""
    points = [
        (0, 0), (0.6, 0), (0.6, 0.2), (0.15, 0.2), (0.15, 0.4), (0.6, 0.4), (0.6, 0.6),
        (0.15, 0.6), (0.15, 0.8), (0.6, 0.8), (0.6, 1), (0, 1), (1, 0), (0.75, 0.45),
        (1, 1), (1, 0.5),
    ]  # fmt: skip
    cells = [
        range(12),
        [2, 5, 4, 3],
        [6, 9, 8, 7],
        [1, 12, 13, 14, 10, 9, 6, 5, 2],
        [12, 15, 13],
        [13, 15, 14],
    ]
    return points, [list(cell) for cell in cells]


def write_off(path, points, cells):
    rows = [f"{float(x)!r} {float(y)!r} 0" for x, y in points] + [
        " ".join(map(str, [len(c), *c])) for c in cells
    ]
    path.write_text("\n".join(["OFF", f"{len(points)} {len(cells)} 0", *rows, ""]))
    return str(path)


def polynomial_flow(degree):
    """An [exact] table: a divergence-free velocity of this degree, and a pressure of one less."""
    a, b = f"(x + 2*y - 1)^{degree}", f"(3*x - y - 1)^{degree}"
    return {
        "velocity": [f"2*{a} - {b}/3 + y", f"-{a} - {b} + 1"],
        "pressure": f"(x - 2*y)^{degree - 1} + x",
    }


def channel(**changes):
    """Poiseuille flow u = 4 y (1 - y), p = 0.8 (2 - x), with an inflow and an outflow."""
    return {
        "mesh": {"rectangle": [0, 2, 0, 1], "cells": 24},
        "fluid": {"viscosity": 0.1},
        "boundary": {"left": {"velocity": ["4*y*(1 - y)", 0]}, "right": {"type": "outflow"}},
        **changes,
    }


def cavity(reynolds=100, cells=8, **changes):
    return {
        "mesh": {"kind": "quad", "cells": [cells, cells], "stretch": 0.7},
        "fluid": {"reynolds": reynolds},
        "boundary": {"top": {"velocity": [1, 0]}},
        **changes,
    }


def estimate_cells(outline, holes, size):
    """What `voronoi` asks to have approved."""
    return max(1.0, SizeField(Domain(outline, holes), None, size).cells)


def order_of(sizes, errors):
    return np.polyfit(np.log(sizes), np.log(errors), 1)[0]


def cell_sum(momentum, form, about=EMPTY_VECTOR, **options):
    """The sparse matrix of a form on all unknowns, summed plainly from the cells' matrices."""
    cells = momentum.space.cells
    widths = np.diff(cells.dof_offsets)
    offsets = np.cumsum([0, *widths**2])
    entries = np.zeros(offsets[-1])
    momentum.fill_matrices(entries, widths, offsets, form, about, **options)
    dofs = np.split(cells.dofs, cells.dof_offsets[1:-1])
    rows = np.concatenate([cell.repeat(len(cell)) for cell in dofs])
    columns = np.concatenate([np.tile(cell, len(cell)) for cell in dofs])
    return sparse.csr_array((entries, (rows, columns)))
