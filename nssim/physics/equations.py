"""The discrete equations of a flow on one space. Each is one list of terms."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from nssim.physics.blocks import Share
from nssim.physics.boundaries.boundary import Boundary
from nssim.physics.boundaries.constraints import Constraints
from nssim.physics.boundaries.drives import Drives
from nssim.physics.boundaries.rigid_motions import free_motions, motion_at
from nssim.physics.conditions import Patch
from nssim.physics.data.hydrostatics import Hydrostatics
from nssim.physics.flow import Flow
from nssim.physics.laws import Law
from nssim.physics.laws.reaction import Conduction
from nssim.physics.laws.viscous import ViscousStress
from nssim.physics.problem import Problem
from nssim.physics.state import PRESSURE, VELOCITY, State, combine
from nssim.physics.terms.base import Resistance, Term
from nssim.physics.terms.buoyancy import Buoyancy
from nssim.physics.terms.crossings import crossings
from nssim.physics.terms.edge_laws import EdgeLawTerm
from nssim.physics.terms.exchange import ExchangeTerm
from nssim.physics.terms.momentum import MomentumTerm, PressureTerm
from nssim.physics.terms.open_values import open_values
from nssim.physics.terms.pointwise import LawTerm
from nssim.physics.terms.radial_equilibrium import radial_equilibrium
from nssim.physics.terms.skew import SkewFlux
from nssim.physics.terms.surroundings import surroundings
from nssim.physics.terms.transport import Transport
from nssim.physics.terms.viscous import ViscousTerm
from nssim.support.arrays import Bools, Floats, Ints
from nssim.vem.data import interpolate
from nssim.vem.space import Space

_FLOW_RATES = "flow rates"


class Equations:
    """The terms of every equation, with their loads and constraints.

    Attributes:
        terms: by field; the residual is their sum plus the load. The first is the fused term,
            whose one compiled kernel does the mass, constant diffusion and convection.
        fused, scalars: the fused terms of the velocity and of each scalar.
        laws, edge_laws: the terms of the flow's `laws`, and of its conditions' laws.
        buoyant: the force of each scalar that has one.
        coupled: the scalars that act on the flow, and so are solved together with it.
        passive: the other scalars, in groups that are solved one after another.
        evolving: the fields that have a time derivative.
        initial_misfits: `InitialData.misfits`, if the run starts from given functions.

    Args:
        strict: see `Constraints`.
        keep_force: see `Hydrostatics`.
    """

    def __init__(
        self,
        space: Space,
        flow: Flow,
        *,
        strict: bool = True,
        keep_force: bool = False,
    ) -> None:
        self.space = space
        self.flow = flow
        self.share = share = Share(space)
        self.momentum = share.momentum
        self.boundary = boundary = Boundary(space.mesh, space.order, flow)
        self.constraints = Constraints(boundary, strict=strict)
        self.scalars = {name: Transport(name, boundary, share) for name in flow.scalars}
        self.evolving: tuple[str, ...] = (VELOCITY, *self.scalars)
        self.buoyant = {
            name: Buoyancy(self.scalars[name], scalar.buoyancy, flow)
            for name, scalar in flow.scalars.items()
            if scalar.buoyancy
        }
        weights = [(buoyancy.level, buoyancy.force) for buoyancy in self.buoyant.values()]
        self.hydrostatics = Hydrostatics(space, boundary, weights, keep_force=keep_force)
        self.drives = Drives(space, boundary, self.constraints, self.hydrostatics)
        self.fused = MomentumTerm(self.momentum, is_viscous=not flow.viscosities)
        self.pressure = PressureTerm(space)
        self.laws = list(self._law_terms())
        self.edge_laws = [term for patch in boundary.patches for term in self._edge_terms(patch)]
        self.terms = {VELOCITY: self._momentum_terms()}
        self.terms |= {name: self._scalar_terms(name) for name in self.scalars}
        self.coupled, self.passive = self._order_of_solving()
        self.passive_names = [name for group in self.passive for name in group]
        for name in self.coupled:
            self.scalars[name].is_passive = False
        self.initial_misfits: dict[str, Floats] = {}

    def _cells_of(self, law: Law) -> Bools:
        mesh = self.space.mesh
        cells = mesh.in_regions([law.region]) if law.region else ~mesh.in_regions(law.outside)
        return cells & self.flow.cells_of(law.equation, mesh)

    def _law_terms(self) -> Iterator[LawTerm]:
        for law in self.flow.laws:
            if len(cells := np.flatnonzero(self._cells_of(law))):
                term_class = ViscousTerm if isinstance(law, ViscousStress) else LawTerm
                yield (term := term_class(law, self.flow, self.share, cells, self._levels))
                if isinstance(law, Conduction | ViscousStress) and law.equation != VELOCITY:
                    self.scalars[law.equation].conducting.append(term)

    def _edge_terms(self, patch: Patch) -> Iterator[EdgeLawTerm]:
        """One term for each of a patch's laws and each viscosity that the patch touches."""
        regions = tuple(filter(None, self.flow.viscosities))
        for law in patch.condition.laws(patch):
            for region in ("", *regions):
                placed = replace(law, region=region, outside=regions)
                cells = self.space.mesh.cells_at(patch.edges)
                if len(rows := np.flatnonzero(self._cells_of(placed)[cells])):
                    yield EdgeLawTerm(placed, patch, rows, self.share, self._levels)

    def _momentum_terms(self) -> list[Term]:
        patches = self.boundary.patches
        return [
            self.fused,
            self.pressure,
            *self.buoyant.values(),
            *(law for law in self.laws if law.field == VELOCITY),
            *(SkewFlux(patch) for patch in patches if self.flow.convection == "skew"),
            *(term for patch in patches for term in patch.condition.terms(patch)),
            *(law for law in self.edge_laws if law.field == VELOCITY),
            *surroundings(self.boundary, self.scalars, self.buoyant, self.hydrostatics),
            *radial_equilibrium(self.boundary),
        ]

    def _scalar_terms(self, name: str) -> list[Term]:
        transport = self.scalars[name]
        return [
            transport,
            *(law for law in (*self.laws, *self.edge_laws) if law.field == name),
            *(ExchangeTerm(transport, exchanger) for exchanger in transport.boundary.exchangers),
            *crossings(self.boundary, transport),
            *open_values(self.boundary, transport),
        ]

    def _order_of_solving(self) -> tuple[tuple[str, ...], list[tuple[str, ...]]]:
        """Finds `coupled` and `passive`. Scalars that need each other form a group."""
        needs = {
            name: {name}.union(*(term.reads for term in terms))
            for name, terms in self.terms.items()
        }
        for _ in self.scalars:
            needs = {
                name: read.union(*map(needs.__getitem__, read)) for name, read in needs.items()
            }
        with_laws = {law.field for law in self.laws if self.flow.couples_reactions}
        needs[VELOCITY] = needs[VELOCITY].union(*(needs[name] for name in with_laws))
        coupled = tuple(name for name in self.scalars if name in needs[VELOCITY])
        others = sorted((n for n in self.scalars if n not in coupled), key=lambda n: len(needs[n]))
        groups = [tuple(n for n in others if needs[n] == needs[name]) for name in others]
        return coupled, list(dict.fromkeys(groups))

    def terms_of(self, name: str, problem: Problem) -> list[Term]:
        """The terms of a field's equation that act in this problem."""
        terms = self.terms[name]
        return [term for term in terms if term.in_projections] if problem.is_projection else terms

    def residual_of(
        self, name: str, problem: Problem, state: State, known: Mapping[Term, Floats | float] = {}
    ) -> Floats:
        """One evolving field's residual. The vectors of `known` terms are not computed again."""
        residual = problem.load[name].copy()
        for term in self.terms_of(name, problem):
            if term in known:
                residual += known[term]
            else:
                term.add_to(residual, problem, state)
        return residual

    def residual(self, problem: Problem, state: State, predicted: Floats | None = None) -> State:
        """The residual of momentum, mass and the coupled scalars.

        If given, `predicted` stands in for the fused term and the `predictable_laws` laws.
        """
        known: dict[Term, Floats | float] = {}
        if predicted is not None:
            known = {self.fused: predicted, **dict.fromkeys(self.predictable_laws, 0.0)}
        residual = {
            n: self.residual_of(n, problem, state, known) for n in (VELOCITY, *self.coupled)
        }
        if self.drives:
            residual[VELOCITY] += (
                self.drive_strengths(problem, state, residual[VELOCITY]) @ self.drives.loads
            )
        return residual | {PRESSURE: self.pressure.continuity(state)}

    def drive_strengths(self, problem: Problem, state: State, residual: Floats) -> Floats:
        """The uniform forces that keep up the periodic flow rates; see `Drives.strengths`."""
        if problem.is_projection or not self.viscous:
            return self.drives.strengths(residual, None)
        viscosity = self.resistance(VELOCITY, problem, state, peak=True).diffusivity
        return self.drives.strengths(
            residual, np.asarray(self.share.at_unknowns(VELOCITY, viscosity))
        )

    @cached_property
    def predictable_laws(self) -> list[LawTerm]:
        """The momentum laws that read neither a scalar nor the time.

        Their forces can be extrapolated from earlier time levels, like those of the fused term.
        """
        laws = [term for term in self.laws if term.field == VELOCITY and not term.reads]
        return [term for term in laws if "t" not in self.flow.traced(term.law).depends]

    def predictable_forces(self, problem: Problem, state: State) -> Floats:
        forces = np.zeros(self.space.size)
        for term in () if problem.is_projection else self.predictable_laws:
            term.add_to(forces, problem, state)
        return forces

    def resistance(
        self, name: str, problem: Problem, state: State, *, peak: bool = False
    ) -> Resistance:
        """The sum of `Term.resistance` over a field's terms, or of `Term.peak_resistance`."""
        terms = self.terms_of(name, problem)
        parts = [
            (term.peak_resistance if peak else term.resistance)(problem, state) for term in terms
        ]
        present = list(filter(None, parts))
        total = Resistance(*map(sum, zip(*present, strict=True))) if present[1:] else present[0]
        if self.flow.solids and isinstance(total.diffusivity, np.ndarray):
            cells = self.flow.cells_of(name, self.space.mesh)
            return Resistance(*(np.where(cells, part, np.max(part)) for part in total))
        return total

    @cached_property
    def viscous(self) -> list[ViscousTerm]:
        """The terms of varying viscosity that act on the velocity in the plane, not the swirl."""
        return [
            term for term in self.laws if isinstance(term, ViscousTerm) and term.field == VELOCITY
        ]

    @cached_property
    def shear_dependent_terms(self) -> list[ViscousTerm]:
        """The viscous terms whose viscosity depends on the shear rate."""
        viscous = [term for term in self.laws if isinstance(term, ViscousTerm)]
        return [term for term in viscous if term.law.viscosity.depends_on_shear]

    def wall_viscosity(self, edges: Ints, problem: Problem, state: State) -> Floats:
        """(edges, k + 1) the viscosity at the edges' nodes, or one value if it is constant."""
        parts = [term.coefficient_at(edges, problem, state) for term in self.viscous]
        return np.sum(parts, axis=0) if parts else np.array(problem.form.viscosity)

    def refuse_unphysical(self, problem: Problem, state: State) -> None:
        """Raises `Unphysical` if a law's `Balance.positive` is not positive and finite."""
        for term in () if problem.is_projection else (*self.laws, *self.edge_laws):
            term.refuse_unphysical(problem, state)

    def problem(self, time: float, mass: float = 0.0, history: State | None = None) -> Problem:
        """The problem at `time`: steady, or a time step with du/dt = mass u - history."""
        loads = self.hydrostatics(time)
        load = loads.body.copy() if loads.tractions else loads.body
        for patch, traction in zip(self.hydrostatics.loaded_patches, loads.tractions, strict=True):
            np.add.at(self.space.nodal(load), patch.nodes, traction)
        form = self.flow.form(self.space.order, mass)
        sources = {name: transport.load(time) for name, transport in self.scalars.items()}
        nonlinear = form.convection != "none" or bool(self.coupled) or self.has_nonlinear_laws
        return Problem(time, form, {VELOCITY: load} | sources, history or {}, nonlinear)

    @cached_property
    def has_nonlinear_laws(self) -> bool:
        """Whether a law of the velocity or of a coupled scalar is not linear."""
        laws = [
            law for law in (*self.laws, *self.edge_laws) if law.field in (VELOCITY, *self.coupled)
        ]
        return not all(law.is_linear for law in laws)

    def projection(self, load: State) -> Problem:
        """The problem `M v - B^T q = load` for a divergence-free v."""
        form = self.flow.mass_form(self.space.order)
        return Problem(0.0, form, load, {}, nonlinear=False, is_projection=True)

    def at_rest(self) -> State:
        """The state in which every field is zero."""
        flow = {VELOCITY: np.zeros(self.space.size), PRESSURE: np.zeros(self.space.mesh.cells)}
        return flow | {name: np.zeros(scalar.space.size) for name, scalar in self.scalars.items()}

    @cached_property
    def _levels(self) -> State:
        """The state at rest, with each scalar at its `ScalarBoundary.level`."""
        levels = {n: scalar.boundary.level * scalar.space.one for n, scalar in self.scalars.items()}
        return self.at_rest() | levels

    def has_given_speed(self, time: float) -> bool:
        """Whether any imposed velocity, swirl or flow rate is not zero."""
        swirl = [self.scalars[name].boundary.values(time) for name in self.flow.velocities[1:]]
        speeds = self.constraints.values(time), self.drives.rates(time), *swirl
        return any(np.any(values) for values in speeds)

    def top_speed(self, state: State) -> float:
        """The largest unknown of the velocity or the swirl, which is about the top speed."""
        return max(float(np.abs(state[name]).max()) for name in self.flow.velocities)

    def boundary_values(self, time: float) -> State:
        scalars = {name: scalar.boundary.values(time) for name, scalar in self.scalars.items()}
        rates = {_FLOW_RATES: self.drives.rates(time)} if self.drives else {}
        return {VELOCITY: self.constraints.values(time)} | scalars | rates

    def impose(self, state: State, values: State) -> State:
        """`state` with `values` set: those of `boundary_values`, or a combination of such."""
        state = state | {VELOCITY: self.constraints.impose(state[VELOCITY], values[VELOCITY])}
        if self.drives:
            state[VELOCITY] = self.drives.impose(state[VELOCITY], values[_FLOW_RATES])
        for name, scalar in self.scalars.items():
            state[name] = scalar.boundary.impose(state[name], values[name])
        return state

    def admissible(self, state: State, time: float) -> State:
        """A first guess at `time`: `state` with its missing fields and boundary values set."""
        state = self.impose(self._levels | state, self.boundary_values(time))
        state[VELOCITY][self.space.solenoidal_size :] = 0.0
        return state

    def boundary_rates(self, time: float, step: float) -> State:
        """A state at rest, but for the rates at which the boundary values change after `time`."""
        values = [self.boundary_values(time + part) for part in (0.0, step / 4, step / 2)]
        changes = [combine([1.0, -1.0], [later, values[0]]) for later in values[1:]]
        return self.impose(self.at_rest(), combine([8 / step, -2 / step], changes))

    def times_mass(self, state: State) -> State:
        """The mass matrix times each evolving field that the state has."""
        out = np.zeros(self.space.size)
        self.momentum.subtract(out, self.flow.mass_form(self.space.order, -1.0), state[VELOCITY])
        present = [name for name in self.scalars if name in state]
        return {VELOCITY: out} | {n: self.scalars[n].forms.times_mass(state[n]) for n in present}

    @cached_property
    def free_motions(self) -> Floats:
        """(n, size) the rigid motions that nothing resists, orthonormal in the mass form."""
        motions = free_motions(self.boundary, self.constraints)
        if not len(motions):
            return np.empty((0, self.space.size))
        still = np.zeros((len(self.constraints.nodes), 2))
        samplers = [partial(motion_at, self.boundary, motion) for motion in motions]
        free = [interpolate(self.space, sampler, solenoidal=True) for sampler in samplers]
        vectors = np.array([self.constraints.impose(vector, still) for vector in free])
        momenta = np.array([self.times_mass({VELOCITY: vector})[VELOCITY] for vector in vectors])
        return np.linalg.solve(np.linalg.cholesky(momenta @ vectors.T), vectors)
