"""The second process of a first run compiles what the run will ask for."""

import subprocess
import sys

from helpers import CASES, ROOT

SIGNATURES = """
import sys
import nssim
from nssim.linalg import dissection, elimination, substitution
from nssim.simulation.start import precompilation
from nssim.vem.kernels import actions, matrices

kernels = [actions.apply_form, matrices.cell_matrices, dissection._bisect]
kernels += [elimination.eliminate, substitution.sweep]
precompilation._compile_forms()
precompilation._compile_factorisation()
ahead = [list(kernel._entries) for kernel in kernels]
nssim.run(sys.argv[1], sys.argv[2], {"mesh.cells": 64, "time.end": 0.05}, quiet=True)
assert all(ahead) and ahead == [list(kernel._entries) for kernel in kernels]
"""


def test_the_run_needs_no_other_signature(tmp_path):
    command = [sys.executable, "-c", SIGNATURES, CASES / "unsteady.toml", tmp_path]
    assert subprocess.run(command, cwd=ROOT).returncode == 0
