"""A plan on one mesh at one order: its space, its equations and its diagnostics."""

from functools import cached_property

from nssim import diagnostics
from nssim.physics.data.initial_data import InitialData
from nssim.physics.equations import Equations
from nssim.physics.estimates.buoyant_scales import only_conducts
from nssim.physics.state import VELOCITY, State
from nssim.simulation.checks.flow_checks import check_steady_force
from nssim.simulation.checks.scalar_checks import check_steady_scalars
from nssim.simulation.plan import Plan
from nssim.simulation.setup.swirl import check_steady_swirl
from nssim.vem.space import Space


def make_space(plan: Plan) -> Space:
    elliptic = plan.request.exact is not None
    align_thin = plan.flow.discretisation > 1
    return Space(plan.mesh, plan.order, plan.flow.axis, elliptic=elliptic, align_thin=align_thin)


class Model:
    """The discrete problem of a plan: its space, its equations and its monitors.

    Making one evaluates the case's data at every point at which the solver will use them.

    Attributes:
        history, fields: the monitors of history.nc and of fields.nc.
    """

    def __init__(self, plan: Plan) -> None:
        self.plan = plan
        self.space = make_space(plan)
        classic = plan.options.method == "classic"
        self.equations = Equations(self.space, plan.flow, keep_force=classic)
        self.equations.problem(0.0)
        self._initial = InitialData(self.equations, plan.initial)
        if plan.timing is None:
            check_steady_force(self.equations)
            check_steady_swirl(self.equations)
            check_steady_scalars(self.equations)
        elif not (plan.case.initial and plan.case.initial.from_):
            self.equations.initial_misfits = self._initial.misfits
        self.history = diagnostics.Monitor(diagnostics.HISTORY, self.equations, plan.request)
        self.fields = diagnostics.Monitor(diagnostics.FIELDS, self.equations, plan.request)

    @cached_property
    def _unmerged(self) -> "Model":
        return Model(self.plan.on_mesh(self.plan.tree.unmerged(), self.plan.order))

    @property
    def finest(self) -> "Model":
        """This model on the finest mesh so far, which is that of fields.nc."""
        return self._unmerged if self.plan.tree.is_merged else self

    def initial_fields(self) -> State:
        """The fields that the case gives by expressions, less steady guesses that are of no use."""
        fields = self._initial.scalars()
        if self.plan.timing is None:
            equations = self.equations
            reacting = {law.field for law in equations.laws if not law.is_linear}
            fields = {
                n: field for n, field in fields.items() if n in {*equations.coupled, *reacting}
            }
            plain = all(
                n not in reacting and only_conducts(equations, n, fields[n]) for n in fields
            )
            if plain and not self.plan.initial:
                return {}
        if self.plan.initial:
            fields[VELOCITY] = self._initial.velocity()
        return fields
