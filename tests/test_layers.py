"""A package imports only from those before it."""

import ast
from graphlib import TopologicalSorter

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


def imported_names(path):
    """Also those inside functions, and those for type checking."""
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.ImportFrom):
            assert not node.level, f"{path} has a relative import"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)
        elif isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)


def imported_layers(path):
    return [name.split(".")[1] for name in imported_names(path) if name.startswith("nssim.")]


def test_no_imports_form_a_circle():
    modules = {
        ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
        for path in SOURCES
    }
    needs = {
        module: {n if n in modules else n.rpartition(".")[0] for n in imported_names(path)}
        for module, path in modules.items()
    }
    needs["nssim"] = set()  # It imports the API only when that is first used.
    assert set(modules) <= set(TopologicalSorter(needs).static_order())


def test_imports_point_one_way():
    wrong = []
    for path in SOURCES:
        layer = path.relative_to(ROOT / "nssim").parts[0].removesuffix(".py")
        allowed = LAYERS[: LAYERS.index(layer) + 1]
        wrong += [(str(path), other) for other in imported_layers(path) if other not in allowed]
    assert wrong == []


@pytest.mark.parametrize("package", [name for name in LAYERS if (ROOT / "nssim" / name).is_dir()])
def test_the_tests_are_laid_out_like_the_source(package):
    assert list((ROOT / "tests" / package).glob("test_*.py"))
