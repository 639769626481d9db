from types import SimpleNamespace

import pytest
from helpers import cavity, write_case

import nssim

STEPS = 600


@pytest.fixture(scope="session")
def unbroken(tmp_path_factory):
    """A BDF2 case whose lid keeps reversing, so that it refactorises, and its run in one go."""
    folder = tmp_path_factory.mktemp("unbroken")
    tables = cavity(
        1500,
        7,
        time={"end": STEPS * 0.25, "step": 0.25, "scheme": "bdf2"},
        solver={"order": 3, "tolerance": 1e-8},
        output={"every": 3.1, "probes": [[0.5, 0.7]], "forces": ["top"]},
        checkpoint={"every": 7},
    )
    tables["boundary"]["top"]["velocity"] = ["sin(t/5)", 0]
    case = write_case(folder / "case.toml", tables)
    assert nssim.run(case, folder / "run", quiet=True).history.factorisations[-1] > 10
    return SimpleNamespace(case=case, path=folder / "run", steps=STEPS)
