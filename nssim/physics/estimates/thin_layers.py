"""The layer under the face of a porous or reacting region, where cells are too wide to show it.

A flux reaches sqrt(diffusivity / drag) into the region, and the face gives way by that depth times
the flux over the diffusivity: a fluid slips over a porous bed. Wider cells hold the face still.
They hide next to nothing, but the whole field beside them lacks that slip.
"""

import numpy as np

from nssim.physics.equations import Equations
from nssim.physics.observation import Observation
from nssim.physics.state import VELOCITY, State
from nssim.physics.terms.base import Resistance
from nssim.support.arrays import Floats, Ints


def _faces(observation: Observation, name: str) -> tuple[Ints, Ints]:
    """The edges between regions on which a field lives, and the (2, edges) cells beside them."""
    equations = observation.equations
    mesh = equations.space.mesh
    twins = (equations if name == VELOCITY else equations.scalars[name]).boundary.twins
    edges = np.concatenate([mesh.corner_edge, twins[:, 0]])
    others = np.concatenate([mesh.corner_cell, mesh.cells_at(twins[:, 1])])
    pairs = np.array([mesh.cells_at(edges), others])
    are_apart = np.zeros(len(edges), dtype=bool)
    for region in filter(None, equations.flow.regions_of(name)):
        are_apart |= np.not_equal(*mesh.in_regions([region])[pairs])
    are_apart &= equations.flow.cells_of(name, mesh)[pairs].all(axis=0)
    return edges[are_apart], pairs[:, are_apart]


def may_have_layers(observation: Observation, name: str) -> bool:
    regions = observation.equations.flow.regions_of(name)
    return len(regions) > 1 and bool(np.any(observation.resistance(name).drag))


class ThinLayers:
    """Estimates the error that unresolved layers leave in one field.

    It is put down to the side of a face that has the greater drag.
    """

    def __init__(self, observation: Observation, name: str) -> None:
        self._equations, self._name = observation.equations, name
        space = observation.equations.space
        self._mesh = mesh = space.mesh
        diffusivity, drag, _ = (
            np.abs(v) + np.zeros(mesh.cells) for v in observation.resistance(name)
        )
        edges, pairs = _faces(observation, name)
        pairs = np.where(drag[pairs[0]] > drag[pairs[1]], pairs, pairs[::-1])
        differ = drag[pairs[0]] > drag[pairs[1]]
        self._resisting, self._free = resisting, free = pairs[:, differ]
        self._diffusivities = diffusivity[free]
        self._lengths = np.hypot(*mesh.edge_normals[edges[differ]].T)
        self._areas = self._lengths * space.girths[resisting]
        depths = np.sqrt(diffusivity[resisting] / drag[resisting])
        # Polynomials give way to a flux as a layer of the cell's width over order^2 would.
        resolved = np.tanh(space.order**2 * depths * self._lengths / mesh.areas[resisting])
        contrasts = 1 - drag[free] / drag[resisting]
        self._compliances = contrasts * (1 - resolved) / (drag[resisting] * depths)
        """The slip that is missed, over the flux."""
        width = observation.equations.boundary.width
        self._reaches = (width**-2 + drag[free] / self._diffusivities) ** -0.5 / 3
        """The integral of the square of a unit slip's effect, across the freer side."""

    def _fluxes(self, state: State) -> Floats:
        equations, field = self._equations, state[self._name]
        if self._name == VELOCITY:
            slopes = np.sqrt(np.abs(equations.momentum.polynomials(field).vorticity_squared))
        else:
            slopes = np.hypot(*equations.scalars[self._name].space.mean_gradients(field).T)
        return self._diffusivities * slopes[self._free]

    def _by_cell(self, densities: Floats) -> Floats:
        return np.bincount(self._resisting, densities * self._areas, self._mesh.cells)

    def squares(self, state: State) -> Floats:
        """(cells,) the squared L2 error."""
        return self._by_cell((self._compliances * self._fluxes(state)) ** 2 * self._reaches)

    def work(self, state: State, adjoint: State) -> Floats:
        """(cells,) the work of an adjoint's flux on the missed slip: the error of its force."""
        return self._by_cell(self._compliances * self._fluxes(state) * self._fluxes(adjoint))


def blocked_energy_share(equations: Equations, resistance: Resistance, squares: Floats) -> float:
    """The share of a flow's energy that cells too wide for a porous wall's layer hold back.

    Args:
        squares: (cells,) the flow's mean squared speed.
    """
    space, mesh = equations.space, equations.space.mesh
    walls = [patch.edges for patch in equations.boundary.prescribing("velocity")]
    edges = np.concatenate([np.empty(0, dtype=np.int64), *walls])
    cells = mesh.cells_at(edges)
    viscosity, drag, _ = ((np.abs(part) + np.zeros(mesh.cells))[cells] for part in resistance)
    layers = mesh.areas[cells] / (np.hypot(*mesh.edge_normals[edges].T) * space.order**2)
    missed = 1 - np.tanh(np.sqrt(viscosity / (drag + 1e-200)) / layers)
    energies = squares * space.volumes
    return float(missed @ energies[cells] / (space.order**2 * (energies.sum() or 1.0)))
