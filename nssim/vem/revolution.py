"""Turns each cell's plane element into that of the ring which it sweeps about an axis.

Every mean is then weighted by the radius r, and `div v` stands for the divergence in space.

- The unknowns inside a cell become such means, so that the constraint keeps its plane form.
- `div v` is no polynomial, so only its projection onto P(k-1) can vanish. The cell's polynomial
  gains the least gradient with which it integrates by parts against P(k+1) as if the rest vanished
  too. So a pressure moves nothing, and scalars and angular momentum are conserved. That gain is
  zero for polynomials without divergence.
- The stiffness is that of the gradient and of v_r / r.
"""

import numpy as np

from nssim.support.arrays import Floats
from nssim.support.system.threads import in_parallel
from nssim.vem.at_points import moments_of
from nssim.vem.kernels.cells import Batches
from nssim.vem.kernels.lanes import allocate, to_lanes
from nssim.vem.kernels.rings import RingGeometry, revolve_cells
from nssim.vem.quadrature import cell_rule, radius_weighted
from nssim.vem.sides import SideQuadrature


def revolve(batches: Batches, sides: SideQuadrature, axes: Floats) -> Batches:
    """The rings' batches, from plane ones whose stiffness holds only the stabilisation.

    The matrices of the plane batches are overwritten.

    Args:
        axes: (cells, 2, 2) the inverses of the frames.
    """
    mesh, frames, order, axis = sides
    members = batches.members
    rule = radius_weighted(cell_rule(mesh, frames, 3 * order), mesh, axis)
    radii = (rule.x, rule.y)[axis.radial][None]
    moments = moments_of(rule, np.ones_like(radii), 3 * order - 1)[:, 0]
    moments[:, 0] = 1.0
    hoops = moments_of(rule, radii**-2, 2 * order)[:, 0]
    batches = batches._replace(
        volumes=to_lanes(axis.volumes(mesh), members),
        moments=to_lanes(moments, members),
        orthonormal=allocate(*batches.orthonormal.shape[:-1]),
    )
    rings = RingGeometry(
        *sides.batched(members), to_lanes(axes, members), to_lanes(hoops, members), axis.radial
    )
    in_parallel(revolve_cells, len(members), 200.0 * batches.stiffness_offsets[-1], batches, rings)
    return batches
