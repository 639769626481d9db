"""The rigid motions whose momentum a disturbance cannot change.

Each gives an eigenvalue of zero that says nothing of stability, so modes are kept free of it.
"""

import numpy as np

from nssim.linalg.blocks import multiply
from nssim.physics.jacobian import Jacobian
from nssim.physics.state import VELOCITY
from nssim.support.arrays import Floats

_NO_WORK = 1e-6
"""Buoyancy that does less than this share of the work that it could is across the motion."""


def conserved_momenta(jacobian: Jacobian, entries: Floats, *, streaming: bool) -> Floats:
    """(motions, unknowns) maps a disturbance to its momentum along each conserved motion.

    Args:
        entries: of the Jacobian.
        streaming: the steady flow carries momentum through an open boundary.
    """
    equations = jacobian.equations
    rest = equations.at_rest()
    motions = equations.free_motions[:0] if streaming else equations.free_motions
    if len(motions) and equations.buoyant:
        motions = _across_buoyancy(jacobian, entries, motions)
    rows = [jacobian.gather(rest | equations.times_mass({VELOCITY: motion})) for motion in motions]
    return np.reshape(rows, (len(rows), jacobian.layout.size))


def _across_buoyancy(jacobian: Jacobian, entries: Floats, motions: Floats) -> Floats:
    """The combinations of the motions on which no scalar can exert a force."""
    equations = jacobian.equations
    rest = equations.at_rest()
    copies = jacobian.gather(
        rest | {VELOCITY: jacobian.scatter(np.ones(jacobian.layout.size))[VELOCITY]}
    )
    root_area = np.sqrt(equations.space.volumes.max())
    works = []
    for motion in motions:
        unknowns = jacobian.gather(rest | {VELOCITY: motion}) / np.where(copies > 0, copies, 1.0)
        forces = multiply(jacobian.layout, entries, unknowns, transposed=True)
        shares = [
            forces[jacobian.rows_of(name)] / (root_area * (buoyancy.strength(0.0) or 1.0))
            for name, buoyancy in equations.buoyant.items()
        ]
        works.append(np.concatenate(shares))
    combinations, sizes, _ = np.linalg.svd(works, full_matrices=False)
    return combinations[:, sizes < _NO_WORK].T @ motions
