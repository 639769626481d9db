"""A factorisation that is spoilt on purpose never gives a wrong answer."""

import numpy as np
import pytest
from helpers import cavity, channel

import nssim
from nssim.solver.iteration import inverse
from nssim.store.directory import RunDirectory

CASES = {
    "channel": channel(),
    "cavity": cavity(200, 5),
    "in time": cavity(200, 4, time={"end": 0.5, "step": 0.1}, solver={"tolerance": 1e-9}),
}

SPOILS = {
    "nothing": lambda x, layout: 0 * x,
    "far too little": lambda x, layout: 1e-12 * x,
    "half the unknowns": lambda x, layout: np.where(np.arange(len(x)) % 2, x, 0),
    "no pressure": lambda x, layout: np.where(layout.is_pressure, 0, x),
    "not finite": lambda x, layout: np.nan * x,
}


def spoil(monkeypatch, how, backends, *, honest_solves=0):
    """The first `honest_solves` of each factor are right, which fools the trial of a new one."""
    analyse = inverse.analyse

    def spoilt_analysis(layout, backend):
        analysis = analyse(layout, backend)
        factorise = analysis.factorise

        class Spoilt:
            def __init__(self, entries, **options):
                self.factor, self.solves = factorise(entries, **options), 0

            def solve(self, right):
                self.solves += 1
                solution = self.factor.solve(right)
                return solution if self.solves <= honest_solves else how(solution, layout)

        if backend in backends:
            analysis.factorise = Spoilt
        return analysis

    monkeypatch.setattr(inverse, "analyse", spoilt_analysis)


@pytest.mark.parametrize("honest_solves", [0, 3])
@pytest.mark.parametrize("how", SPOILS)
@pytest.mark.parametrize("case", CASES)
def test_a_spoilt_factorisation_is_repaired(solve, monkeypatch, case, how, honest_solves):
    right = solve(CASES[case]).fields
    spoil(monkeypatch, SPOILS[how], ["tree"], honest_solves=honest_solves)
    fields = solve(CASES[case]).fields
    np.testing.assert_allclose(fields.u, right.u, atol=1e-7)
    np.testing.assert_allclose(fields.p, right.p, atol=1e-6)


@pytest.mark.parametrize("case", ["cavity", "in time"])
def test_a_factorisation_beyond_repair_is_an_error_with_its_cause(solve, monkeypatch, case):
    spoil(monkeypatch, SPOILS["far too little"], ["tree", "superlu"], honest_solves=1)
    with pytest.raises(nssim.SolverError, match=r"failed its check.*the residual of m"):
        solve(CASES[case])


@pytest.mark.parametrize(("bound", "robustness"), [(1e-3, "SINGLE"), (1e-12, "PLAIN")])
def test_a_large_factor_is_single_only_while_it_is_accurate(solve, monkeypatch, bound, robustness):
    case = cavity(100, 8)
    double = solve(case)
    monkeypatch.setattr(inverse, "_WORTH_SINGLE", 0)
    monkeypatch.setattr(inverse, "_SINGLE_ERROR", bound)
    stopped = solve(case, max_steps=3)
    loops = RunDirectory(stopped.path).latest_checkpoint().solver
    assert f"'care': {int(inverse.Robustness[robustness])}" in repr(loops)
    single = nssim.resume(stopped.path, quiet=True)
    np.testing.assert_array_equal(single.fields.u, solve(case).fields.u)
    np.testing.assert_allclose(single.fields.u, double.fields.u, atol=1e-9)
