"""Every term's derivative against differences, and the fused kernels against the general path."""

from dataclasses import dataclass, replace

import numpy as np
import pytest
from term_cases import MATERIALS, OPEN, ROUND

from nssim import Case
from nssim.linalg.blocks import multiply
from nssim.physics.equations import Equations
from nssim.physics.jacobian import Jacobian
from nssim.physics.laws import Balance, Law
from nssim.physics.laws.standard import Advection, Diffusion, Weight
from nssim.physics.state import PRESSURE, VELOCITY, combine
from nssim.physics.terms.base import Term
from nssim.simulation.model import Model, make_space
from nssim.simulation.plan import make_plan
from nssim.solver.modes.distant_terms import distant_terms
from nssim.support.functions import constant
from nssim.vem.data import interpolate


@dataclass(frozen=True)
class Tangled(Law):
    """A law that reads every kind of input, also in the weights of its stabilisation."""

    def __call__(self, at):
        speed = np.sqrt(1 + at.velocity @ at.velocity)
        stiffness = np.exp(at.value("T") / 9) + (at.gradient**2).sum() + at.x * at.t
        pull = np.where(at.y > 0.5, speed, at.slope("salt")[0]) * at.value(self.equation)
        return Balance(source=-pull, flux=stiffness * at.slope(self.equation))


@dataclass(frozen=True)
class Storage(Law):
    """The mass term as a law."""

    def __call__(self, at):
        return Balance(source=-at.value(self.equation))


def equations_of(case, laws=()):
    plan = make_plan(Case(**case))
    flow = replace(plan.flow, laws=(*plan.flow.laws, *laws))
    return Equations(make_space(plan), flow) if laws else Model(plan).equations


def any_state(equations):
    random = np.random.default_rng(0)
    state = {n: random.standard_normal(len(field)) for n, field in equations.at_rest().items()}
    state[VELOCITY][equations.space.solenoidal_size :] = 0.0
    return state


def vector_of(term, equations, problem, state):
    residual = equations.at_rest()
    term.add_to(residual[term.field], problem, state)
    if term is equations.pressure:
        residual[PRESSURE] = term.continuity(state)
    return residual


SINGULAR = {
    "mesh": {"cells": 9, "periodic": ["left", "right"]},
    "fluid": {"viscosity": {"law": "power", "consistency": 1, "index": 0.7, "yield_stress": 2}},
    "boundary": {"top": {"slip_length": 0.1}},
}

SETTINGS = {
    "round": (ROUND, ()),
    "round paste": (
        SINGULAR | {"mesh": SINGULAR["mesh"] | {"axis": "x"}, "initial": {"swirl": "y"}},
        (),
    ),
    "materials": (MATERIALS, ()),
    "singular": (SINGULAR, ()),
    "open": (OPEN, (Tangled(), Tangled(equation="salt"))),
    "convective": (OPEN | {"solver": {"order": 2}}, ()),
}


@pytest.fixture(scope="module")
def settings():
    return {name: equations_of(*setting) for name, setting in SETTINGS.items()}


@pytest.mark.parametrize("name", SETTINGS)
def test_each_term_has_the_derivative_of_its_residual(settings, name):
    equations = settings[name]
    state = any_state(equations)
    problem = equations.problem(0.3, mass=2.0)
    for group in [(), *equations.passive]:
        jacobian = Jacobian(equations, passive=group)
        at = jacobian.linearisation(problem, state, newton=True)
        direction = np.random.default_rng(1).standard_normal(jacobian.layout.size)
        change = equations.at_rest() | jacobian.scatter(direction)
        for term in (t for field in jacobian.fields for t in equations.terms.get(field, [])):
            ahead, behind = (
                vector_of(term, equations, problem, combine([1, step], [state, change]))
                for step in (1e-6, -1e-6)
            )
            expected = (jacobian.gather(behind) - jacobian.gather(ahead)) / 2e-6
            recipe = jacobian.recipe(state, term.derivative(at), np.arange(jacobian.layout.cells))
            slope = multiply(jacobian.layout, equations.share.entries(recipe), direction)
            couplings = term.couplings(at) + distant_terms([term], problem, state)
            for effects, senses, _ in jacobian.low_rank(couplings):
                amounts = senses.values @ direction[senses.unknowns]
                np.subtract.at(slope, effects.unknowns, amounts @ effects.values)
            assert expected.any() or not slope.any()
            assert slope == pytest.approx(expected, abs=2e-6 * np.abs(expected).max()), term


def test_those_are_all_the_terms(settings):
    def kinds(base):
        return [kind for child in base.__subclasses__() for kind in kinds(child)] or [base]

    used = {
        type(t)
        for equations in settings.values()
        for terms in equations.terms.values()
        for t in terms
    }
    shipped = {kind for kind in kinds(Term) if kind.__module__.startswith("nssim")}
    assert shipped <= used


def general_and_fused(equations, fused, problem, state):
    laws = [term for term in equations.laws if term.field == fused.field]
    total = sum(vector_of(term, equations, problem, state)[term.field] for term in laws)
    rows = slice(equations.space.solenoidal_size if fused.field == VELOCITY else None)
    return total[rows], vector_of(fused, equations, problem, state)[fused.field][rows]


def assert_equal(first, second):
    assert np.abs(first - second).max() < 1e-10 * np.abs(second).max()


PLAIN = {
    "mesh": {"cells": 12},
    "fluid": {"viscosity": 0.7},
    "scalar": {"T": {"diffusivity": 0.3, "buoyancy": [2, -1], "boundary": {"top": 0}}},
}


@pytest.mark.parametrize("order", [2, 3, 5])
class TestFusedKernelsEqualTheGeneralPath:
    def setting(self, order, *laws):
        equations = equations_of(PLAIN | {"solver": {"order": order}}, laws)
        return equations, equations.problem(0.0, mass=1.0), any_state(equations)

    def test_mass_and_convection(self, order):
        """Convection has the degree 3k - 1, so the general rule is exact for a linear velocity."""
        equations, problem, state = self.setting(order, Storage())
        mass = problem._replace(form=problem.form._replace(viscosity=0.0, convection="none"))
        assert_equal(*general_and_fused(equations, equations.fused, mass, state))
        equations, problem, state = self.setting(order, Advection())
        state[VELOCITY] = interpolate(equations.space, lambda x, y: (x + 2 * y, 3 * x - y))
        problem = problem._replace(form=problem.form._replace(viscosity=0.0, mass=0.0))
        assert_equal(*general_and_fused(equations, equations.fused, problem, state))

    def test_viscosity(self, order):
        """The two paths stabilise differently, but agree if either field is a polynomial."""
        equations, problem, state = self.setting(order, Diffusion(0.7))
        problem = problem._replace(form=problem.form._replace(mass=0.0, convection="none"))
        smooth = interpolate(equations.space, lambda x, y: (y**order + x, x**order - y))
        general, fused = general_and_fused(equations, equations.fused, problem, state)
        tested = smooth[: len(fused)]
        assert general @ tested == pytest.approx(fused @ tested, rel=1e-9)
        state[VELOCITY] = smooth
        assert_equal(*general_and_fused(equations, equations.fused, problem, state))

    def test_a_scalar(self, order):
        laws = Storage(equation="T"), Diffusion(0.3, equation="T")
        equations, problem, state = self.setting(order, *laws)
        state[VELOCITY][:] = 0.0
        assert_equal(*general_and_fused(equations, equations.scalars["T"], problem, state))

    def test_buoyancy(self, order):
        equations, problem, state = self.setting(order, Weight("T", (constant(2), constant(-1))))
        assert_equal(*general_and_fused(equations, equations.buoyant["T"], problem, state))
