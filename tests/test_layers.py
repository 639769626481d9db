"""A package imports only from those before it."""

import ast

import pytest
from helpers import ROOT

LAYERS = [
    "_version",
    "support",
    "functions",
    "case",
    "mesh",
    "vem",
    "linalg",
    "physics",
    "solver",
    "diagnostics",
    "store",
    "post",
    "simulation",
    "study",
    "api",
    "cli",
    "__main__",
    "__init__",
]
SOURCES = sorted((ROOT / "nssim").rglob("*.py"))


def imported_layers(path):
    """Also those inside functions, and those for type checking."""
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.ImportFrom):
            assert not node.level, f"{path} has a relative import"
            names = [f"{node.module}.{alias.name}" for alias in node.names]
        else:
            names = [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
        yield from (name.split(".")[1] for name in names if name.startswith("nssim."))


def test_imports_point_one_way():
    wrong = []
    for path in SOURCES:
        own = path.relative_to(ROOT / "nssim").parts[0].removesuffix(".py")
        allowed = LAYERS[: LAYERS.index(own) + 1]
        wrong += [(str(path), other) for other in imported_layers(path) if other not in allowed]
    assert wrong == []


@pytest.mark.parametrize("package", [own for own in LAYERS if (ROOT / "nssim" / own).is_dir()])
def test_the_tests_are_laid_out_like_the_source(package):
    assert list((ROOT / "tests" / package).glob("test_*.py"))
