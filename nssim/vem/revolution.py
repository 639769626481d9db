"""From the plane element of each cell to the element of the ring that it sweeps about an axis.

Every mean is then weighed by the radius r, and `div v` stands for the divergence in space.

- The unknowns inside a cell become such means, so that the constraint keeps its plane form.
- `div v` is no polynomial, so only its projection onto P(k-1) can vanish. The cell's polynomial
  gains the least gradient with which it integrates by parts against P(k+1) as if the rest vanished
  too. So a pressure moves nothing, and scalars and angular momentum are conserved. That gain is
  zero for polynomials without divergence.
- The stiffness is that of the gradient and of v_r / r.
"""

import numpy as np

from nssim.support.arrays import Floats, Ints
from nssim.vem.at_points import moments_of
from nssim.vem.kernels.cells import Batches
from nssim.vem.kernels.lanes import LANES, to_lanes
from nssim.vem.polynomials import derivative_matrices, dimension, exponents, position, product_table
from nssim.vem.quadrature import cell_rule, weighed
from nssim.vem.sides import Sides, alike, monomials_by_cell

_CELLS_AT_ONCE = 64


def perp_moments(frames: Floats, low: Floats, order: int) -> Floats:
    """(cells, N(k-3), n) against x_perp P(k-3), from the (cells, 2, N(k-2), n) moments."""
    local = np.einsum("cij,cjmn->cimn", frames, low)
    a, b = exponents(order - 3).T
    return local[:, 0, position(a, b + 1)] - local[:, 1, position(a + 1, b)]


def _read(flat: Floats, starts: Ints, count: int) -> Floats:
    """(cells, count) from each of some batches."""
    return flat[starts[:, None] + np.arange(count)].mT.reshape(-1, count)


def _write(flat: Floats, starts: Ints, values: Floats) -> None:
    values = values.reshape(len(starts), LANES, -1).mT
    for start, rows in zip(starts.tolist(), values, strict=True):
        flat[start : start + len(rows)] = rows


class _Rings:
    """The weighted moments of all cells, and the matrices of some that are `alike`."""

    def __init__(self, sides: Sides) -> None:
        mesh, frames, order, axis = self._sides = sides
        rule = weighed(cell_rule(mesh, frames, 3 * order), mesh, axis)
        radii = (rule.x, rule.y)[axis.radial][None]
        self.moments = moments_of(rule, np.ones_like(radii), 3 * order - 1)[:, 0]
        self.moments[:, 0] = 1.0
        self._hoops = moments_of(rule, radii**-2, 2 * order)[:, 0]
        self.volumes = axis.volumes(mesh)
        self._products = product_table(order + 1, order)
        self._size, self._lower = dimension(order), dimension(order - 1)
        self._slopes = derivative_matrices(np.eye(2), order + 1)
        gram = self.moments[:, self._products[: self._size]]
        self.orthonormal = np.tril(np.linalg.inv(np.linalg.cholesky(gram)))

    def revolve(self, cells: Ints, plane: Floats, hidden: Floats) -> tuple[Floats, Floats, Floats]:
        """From (cells, 2, N(k), n) Pi^0_k and the (cells, n, n) stabilisation, to the cell's
        polynomial, the stiffness, and the (cells, inner, n) plane unknowns inside the cell."""
        mesh, frames, order, axis = self._sides
        size, lower = self._size, self._lower
        moments = self.moments[cells]
        gram = moments[:, self._products]
        basis = self.orthonormal[cells, :lower, :lower]
        points = self._sides.points(cells)
        table = monomials_by_cell(points[:, 0], points[:, 1], order + 1)
        tests = table.mT[:, None] * (points[:, 2:4] / self.volumes[cells, None, None])[:, :, None]
        on_sides = tests @ self._sides.traces(cells)
        nodes = on_sides.shape[-1]
        slopes = np.einsum("cij,imn->cjmn", frames[cells], self._slopes)

        means = gram[:, None, :size] @ plane
        divergence = -(slopes @ means).sum(axis=1)
        centred = on_sides - moments[:, None, : gram.shape[1], None] * on_sides[:, :, :1]
        divergence[..., : 2 * nodes] += np.concatenate(centred.swapaxes(0, 1), axis=2)
        modes = basis[:, 1:] @ divergence[:, :lower]
        unseen = divergence[:, lower:] - gram[:, lower:, :lower] @ basis[:, 1:].mT @ modes
        values = plane + self._gains(cells, gram) @ unseen[:, None]

        perp = perp_moments(frames[cells], means[:, :, : dimension(order - 2)], order)
        inner = np.sqrt(mesh.areas[cells, None, None]) * np.concatenate([perp, modes], axis=1)
        known = np.concatenate([-inner[..., : 2 * nodes], 0 * inner[..., 2 * nodes :]], axis=2)
        known[..., 2 * nodes :] = np.eye(inner.shape[1])
        change = np.linalg.solve(inner[..., 2 * nodes :], known)
        values = changed(values, change[:, None])
        hidden = changed(changed(hidden, change).mT, change)

        by_values = gram[:, None, :lower, :lower] @ slopes[:, :, :size, :lower].mT
        by_values -= tests[:, :, :lower] @ table[:, None, :, :size]
        gradients = by_values[:, None] @ values[:, :, None]
        for i in range(2):
            gradients[:, i, ..., i * nodes : (i + 1) * nodes] += on_sides[:, :, :lower]
        strains = (basis[:, None, None] @ gradients).reshape(len(cells), 4 * lower, -1)
        radial = values[:, axis.radial]
        hoops = self._hoops[cells][:, self._products[:size]] @ radial
        left, right = (np.concatenate([strains, part], axis=1) for part in (radial, hoops))
        stiffness = (self.volumes[cells, None, None] * left.mT) @ right
        return (
            values,
            stiffness + axis.girths(mesh.centroids[cells])[:, None, None] * hidden,
            change,
        )

    def _gains(self, cells: Ints, gram: Floats) -> Floats:
        """(cells, 2, N(k), n) the least gradients with a moment of 1 against the gradient of one
        of the n monomials above P(k-1), and of 0 against all others."""
        slopes = self._slopes[:, 1:]
        laplace = (slopes @ gram[:, None, : self._size] @ slopes.mT).sum(axis=1)
        potentials = np.linalg.solve(laplace, np.eye(laplace.shape[1])[:, self._lower - 1 :])
        local = slopes.mT @ potentials[:, None]
        return np.einsum("cij,cjmn->cimn", np.linalg.inv(self._sides.frames[cells]), local)


def changed(matrices: Floats, change: Floats) -> Floats:
    """With columns for the new unknowns, given the old inner ones in terms of those."""
    count = change.shape[-2]
    out = matrices[..., -count:] @ change
    out[..., :-count] += matrices[..., :-count]
    return out


def revolved(batches: Batches, sides: Sides) -> Batches:
    """Given plane batches whose stiffness has only the stabilisation. They are written over."""
    rings = _Rings(sides)
    size = 2 * dimension(sides.order)
    for group in alike(sides.mesh, batches.members[:, 0]):
        count = int(batches.dof_offsets[group[0] + 1] - batches.dof_offsets[group[0]])
        rows, columns = np.tril_indices(count)
        packed = np.zeros((count, count), dtype=np.int64)
        packed[rows, columns] = packed[columns, rows] = np.arange(len(rows))
        for some in np.array_split(group, 1 + LANES * len(group) // _CELLS_AT_ONCE):
            starts, corners = size * batches.dof_offsets[some], batches.stiffness_offsets[some]
            plane = _read(batches.l2_projection, starts, size * count)
            hidden = _read(batches.stiffness, corners, len(rows))[:, packed]
            values, stiffness, change = rings.revolve(
                batches.members[some].ravel(), plane.reshape(len(plane), 2, -1, count), hidden
            )
            _write(batches.l2_projection, starts, values)
            _write(batches.stiffness, corners, stiffness[:, rows, columns])
            if len(flat := batches.elliptic_projection):
                elliptic = _read(flat, starts, size * count).reshape(-1, size, count)
                _write(flat, starts, changed(elliptic, change))
    return batches._replace(
        volumes=to_lanes(rings.volumes, batches.members),
        moments=to_lanes(rings.moments, batches.members),
        orthonormal=to_lanes(rings.orthonormal, batches.members),
    )
