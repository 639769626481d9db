"""The source's imports against pyproject.toml. `make oldest` runs the lower bounds themselves."""

import ast
import sys
import tomllib
from pathlib import Path

from helpers import ROOT
from packaging.requirements import Requirement

import nssim

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
EXTRAS = PROJECT["optional-dependencies"]
REQUIREMENTS = [
    Requirement(line) for line in (*PROJECT["dependencies"], *EXTRAS["gmsh"], *EXTRAS["mpi"])
]
PROVIDERS = {
    "PIL": "pillow",
    "distributed": "dask",  # Through dask[distributed].
    "llvmlite": "numba",  # Each Numba requires one series of it.
    "mumps": "pymumps",
}
"""The requirement that installs a module, where their names differ."""


def imported_modules():
    """The top-level names of all absolute imports in nssim, those inside functions too."""
    for path in Path(nssim.__file__).parent.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_bytes())):
            if isinstance(node, ast.Import):
                yield from (alias.name.partition(".")[0] for alias in node.names)
            elif isinstance(node, ast.ImportFrom) and not node.level:
                yield node.module.partition(".")[0]


def test_the_source_imports_exactly_the_declared_packages():
    third_party = set(imported_modules()) - sys.stdlib_module_names - {"nssim"}
    needed = {PROVIDERS.get(name, name.lower().replace("_", "-")) for name in third_party}
    assert needed == {requirement.name for requirement in REQUIREMENTS}


def test_every_requirement_has_a_lower_bound():
    """`make oldest` pins only those that have one."""
    for requirement in REQUIREMENTS:
        assert ">=" in {bound.operator for bound in requirement.specifier}, requirement
