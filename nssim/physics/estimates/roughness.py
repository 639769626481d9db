"""The directions in which the fields are hard to resolve, for anisotropic refinement."""

import numpy as np

from nssim.mesh.refine.layer_cuts import Roughness
from nssim.physics.estimates.estimator import Estimate, ratio
from nssim.physics.observation import Observation
from nssim.support.arrays import Floats, Ints
from nssim.vem.polynomials import dimension, local_coordinates, monomials


def roughness_of(
    observation: Observation, estimate: Estimate, sizes: dict[str, float]
) -> Roughness:
    """A function that tells how much the fields' errors vary along given vectors in cells.

    It uses the two highest degrees of the cells' polynomials, since either may vanish by symmetry.
    Each field counts by its share of the cell's error.
    """
    space = observation.equations.space
    polynomials = observation.field_polynomials()
    degrees = range(max(2, space.order - 1), space.order + 1)

    def along(cells: Ints, vectors: Floats, coefficients: Floats) -> Floats:
        table = monomials(*local_coordinates(space.cells.frames[cells], *vectors.T), space.order).T
        terms = table[..., None] * coefficients[cells]
        parts = (terms[:, dimension(degree - 1) : dimension(degree)] for degree in degrees)
        return np.sum([(part.sum(axis=1) ** 2).sum(axis=1) for part in parts], axis=0)

    def roughness(cells: Ints, vectors: Floats) -> Floats:
        squares = np.zeros(len(cells))
        for name, coefficients in polynomials.items():
            whole = (coefficients[cells, dimension(degrees[0] - 1) :] ** 2).sum(axis=(1, 2))
            error = estimate[name].squares[cells] * ratio(1.0, sizes[name] ** 2)
            squares += error * along(cells, vectors, coefficients) / np.maximum(whole, 1e-300)
        return np.sqrt(squares)

    return roughness
