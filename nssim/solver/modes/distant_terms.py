"""The couplings between distant nodes of a boundary, which the cells' Jacobian blocks leave out.

The backflow term depends on means along its boundary. That part of its derivative has a low rank,
and is found here by comparing differences of the term with its slopes.
"""

import numpy as np

from nssim.physics.conditions import BoundaryTerm
from nssim.physics.problem import Problem
from nssim.physics.state import VELOCITY, State
from nssim.physics.terms.base import Coupling, SparseVectors, Term
from nssim.support.arrays import Floats

_STEP = 1e-6
"""The step of the finite differences, relative to the greatest speed."""
_NOISE = 1e-7
"""The noise of the differences, relative to the greatest slope that a node could have."""
_GREATEST_RANK = 48
"""Each stretch of a boundary adds at most four."""


def _central_difference(
    term: BoundaryTerm, problem: Problem, velocity: Floats, step: Floats
) -> Floats:
    ahead = term.forces(problem, velocity + step)
    behind = term.forces(problem, velocity - step)
    change = np.zeros_like(velocity) if ahead is None else ahead
    return (change if behind is None else change - behind) / 2


def _low_rank_remainder(
    term: BoundaryTerm, problem: Problem, velocity: Floats, speed: float
) -> tuple[Floats, Floats]:
    """Two arrays (rank, edges, k + 1, 2), whose outer products sum to what the slopes miss."""
    nothing = np.empty((0, *velocity.shape))
    slopes = term.slopes(problem, velocity, True)
    if slopes is None or slopes.ndim != 4:
        return nothing, nothing

    def remainder(direction: Floats) -> Floats:
        change = _central_difference(term, problem, velocity, _STEP * speed * direction) / (
            _STEP * speed
        )
        return (change - np.vecdot(slopes, direction[..., None, :])).ravel()

    probes = np.random.default_rng(0).standard_normal((_GREATEST_RANK, *velocity.shape))
    _, sizes, forces = np.linalg.svd([remainder(probe) for probe in probes], full_matrices=False)
    noise = _NOISE * speed * term.patch.weights.max() * np.sqrt(probes.size)
    forces = forces[sizes > noise]
    if not len(forces):
        return nothing, nothing
    senses = np.empty_like(forces)
    for entry in range(velocity.size):
        senses[:, entry] = forces @ remainder(
            np.eye(1, velocity.size, entry).reshape(velocity.shape)
        )
    return forces.reshape(-1, *velocity.shape), senses.reshape(-1, *velocity.shape)


def distant_terms(terms: list[Term], problem: Problem, state: State) -> list[Coupling]:
    speed = float(np.abs(state[VELOCITY]).max())
    couplings = []
    for term in terms if speed and problem.nonlinear else ():
        if isinstance(term, BoundaryTerm) and term.is_external:
            entries = term.entries.ravel()
            pair = _low_rank_remainder(term, problem, state[VELOCITY][term.entries], speed)
            effects, senses = (
                SparseVectors(VELOCITY, entries, one.reshape(-1, len(entries))) for one in pair
            )
            couplings.append(Coupling(effects, senses))
    return couplings
