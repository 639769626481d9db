"""The oldest versions that pyproject.toml allows. `make oldest` installs and runs them."""

import re
import tomllib

from helpers import ROOT

DEPENDENCIES = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"][
    "dependencies"
]


def lower_bounds():
    found = [re.match(r"([\w-]+)(?:\[\w+\])?>=([\d.]+)", line) for line in DEPENDENCIES]
    return {bound[1]: tuple(map(int, bound[2].split("."))) for bound in found if bound}


def test_every_dependency_has_one():
    assert len(lower_bounds()) == len(DEPENDENCIES)


def test_typer_is_new_enough_for_the_click_that_it_installs():
    """Beside Click 8.2 or later, typer 0.15.0 raises TypeError for every --help."""
    assert lower_bounds()["typer"] >= (0, 16)
