"""The pressure and the shear stress along boundaries, against the arc length."""

from typing import Any

import numpy as np
import xarray

from nssim.mesh.axis import Axis
from nssim.mesh.boundary import SMOOTH_TURN, BoundaryWalk
from nssim.mesh.polygons import Mesh
from nssim.physics.state import SWIRL
from nssim.post.separation import sign_changes
from nssim.post.stored import StoredRun
from nssim.support.arrays import Bools, Floats, Ints
from nssim.support.errors import InputError, suggest
from nssim.support.numerics.interval import gauss, lagrange, lagrange_slopes, lobatto
from nssim.vem.polynomials import evaluate, local_coordinates

_SAMPLES_PER_WALL = 1024
"""With this many, the trapezoidal rule integrates round a circle to about 1e-5."""
_SEGMENTS_PER_EDGE = (16, 64)
"""The fewest and the most samples to an edge."""
_CORNER_SHIFT = 1e-6
"""The share of a segment by which the sample after a corner moves on, so that `s` rises."""
_NO_KINK = 0.03
"""A vertex at which the boundary turns by less than this angle has one normal. The edges of
a smooth curve meet at such angles at low orders."""
_ROUND_OFF = 1e-12
_SOLVER_NOISE = 1e-8
"""A shear below this share of the largest on any boundary has no reliable sign."""

_MEANS = ("mean_shear", "mean_absolute_shear")
AVERAGES = (*_MEANS, "oscillation_index")
"""The further variables of a wall in a run that takes means over time."""

SWIRL_SHEAR = "swirl_shear"

_COMPLEX = np.array([1, 1j])


def boundary_name(mesh: Mesh, name: object, key: str) -> str:
    """The name under which the mesh holds a boundary that the user gave by name or tag."""
    for candidate in (str(name), mesh.aliases.get(str(name))):
        if candidate in mesh.boundaries:
            return candidate
    raise InputError(
        f"{key}: the mesh has no boundary '{name}'. {suggest(str(name), mesh.boundaries)}"
    )


def off_axis(mesh: Mesh, axis: Axis, edges: Ints) -> Ints:
    return edges[~axis.contains_edges(mesh, edges)]


def at_rest(traces: Floats, edges: Ints) -> Bools:
    """Which of these edges are walls at rest, from the (edges, k + 1, 2) velocity on all."""
    return np.abs(traces[edges, 1:-1]).max(axis=(1, 2)) <= _ROUND_OFF * np.abs(traces).max()


class Walls:
    """The stresses and the scalars on all the boundaries, at one snapshot.

    Values are held at the Gauss-Lobatto points of the boundary edges, as (edges, k + 1) arrays. A
    stress is the complex number p + i shear, whose product with the normal is the traction.
    """

    def __init__(self, result: StoredRun, index: int) -> None:
        self._case = result._case
        self._mesh = mesh = result._mesh
        self._outline = BoundaryWalk(mesh)
        self._order = int(result.fields.attrs["order"])
        self._flow = result._snapshot_flow(index)
        is_wet = ~result._is_solid[mesh.cells_at(mesh.boundary_edges)]
        is_wet &= ~self._case.axis.contains_edges(mesh, mesh.boundary_edges)
        self._is_at_rest = is_wet & at_rest(self._flow.velocity.traces, mesh.boundary_edges)
        self._normals = mesh.normals_on(mesh.boundary_edges, lobatto(self._order)[0]) @ _COMPLEX

        def stored(name: str) -> Floats:
            if name in result.fields:
                return result.fields[name][index].values
            return np.full(self._normals.shape, np.nan)

        self._cell_stresses = self._stresses_of_cells(result)
        stresses = stored("wall_pressure") + 1j * stored("wall_shear")
        self._stresses = stresses if np.isfinite(stresses[is_wet]).all() else self._cell_stresses
        self._stresses[~is_wet] = complex(np.nan, np.nan)
        self._floor = _SOLVER_NOISE * np.abs(self._stresses[is_wet].imag).max(initial=0.0)
        self._floor += _ROUND_OFF * np.abs(self._stresses[is_wet].real).max(initial=0.0)
        self._means = {}
        if "average_from" in self._case.tables.get("output", {}):
            self._means = {name: stored(f"wall_{name}") for name in _MEANS}
        self._scalars = {}
        self._scalar_fluxes = {}
        for name in result._scalars:
            values = stored(f"wall_{name}")
            traces = self._flow.traces[name][mesh.boundary_edges]
            self._scalars[name] = values if np.isfinite(values).all() else traces
            self._scalar_fluxes[f"{name}_flux"] = stored(f"wall_{name}_flux")
        if result._has_swirl:
            self._scalar_fluxes[SWIRL_SHEAR] = self._swirl_shear(
                self._scalar_fluxes.pop(f"{SWIRL}_flux")
            )

    def _swirl_shear(self, flux: Floats) -> Floats:
        """The flux of the swirl, less what the fluid carries through the boundary."""
        if self._case.tables.get("fluid", {}).get("equations") != "stokes":
            velocity = self._flow.velocity.traces[self._mesh.boundary_edges] @ _COMPLEX
            flux = flux - self._scalars[SWIRL] * (velocity / np.sign(self._normals)).real
        return flux * (self._case.density or 1.0)

    def _stresses_of_cells(self, result: StoredRun) -> Any:
        """Stresses from the polynomials: less accurate than the stored ones, but always there."""
        mesh = self._mesh
        edges = mesh.boundary_edges
        fractions = lobatto(self._order)[0]
        cells = mesh.cells_at(edges).repeat(len(fractions))
        offsets = mesh.points_on(edges, fractions).reshape(-1, 2) - mesh.centroids[cells]
        local = local_coordinates(result._frames[cells], *offsets.T)
        pressure, vorticity = (
            evaluate(self._flow.scalars[name], cells, *local).reshape(len(edges), -1)
            for name in ("p", "vorticity")
        )
        slopes = lagrange_slopes(self._order, fractions) @ self._flow.velocity.traces[edges]
        turning = (slopes @ _COMPLEX / self._normals).real  # n . du/ds
        viscosity = result.fields.attrs["viscosity"]
        if rheology := self._flow.rheology:
            viscosity = rheology.viscosity(cells, *local).reshape(len(edges), -1)
        return pressure - 1j * viscosity * (self._case.density or 1.0) * (vorticity + 2 * turning)

    def along(self, edges: Ints) -> xarray.Dataset:
        """The Dataset of `Result.wall` for these boundary edges."""
        mesh = self._mesh
        runs = self._outline.runs(edges)
        edges = edges[np.concatenate(runs)]
        rows = np.searchsorted(mesh.boundary_edges, edges)
        segments = int(np.clip(_SAMPLES_PER_WALL // len(edges), *_SEGMENTS_PER_EDGE))
        fractions = np.linspace(0, 1, segments + 1)
        interpolation = lagrange(self._order, fractions).T

        following = self._successors(edges)
        turns = np.abs(self._outline.turns(edges))
        smooth = np.flatnonzero((following >= 0) & (turns < SMOOTH_TURN))
        joints = smooth, following[smooth]
        stresses = (
            _join_at_vertices(self._stresses[rows], self._normals[rows], *joints) @ interpolation
        )
        points = mesh.points_on(edges, fractions)
        normals = mesh.normals_on(edges, fractions)
        normals /= np.linalg.norm(normals, axis=2, keepdims=True)
        columns = {
            "x": points[..., 0],
            "y": points[..., 1],
            "p": stresses.real,
            "shear": stresses.imag,
            "normal_x": normals[..., 0],
            "normal_y": normals[..., 1],
        }
        if self._case.axis:
            columns["girth"] = self._case.axis.girths(points)
        lengths = np.abs(self._normals[rows])
        if self._means:
            means = (
                _join_at_vertices(mean[rows], lengths, *joints) for mean in self._means.values()
            )
            columns |= _averages(*(mean @ interpolation for mean in means))
        for name, values in self._scalars.items():
            columns[name] = values[rows] @ interpolation
        for name, values in self._scalar_fluxes.items():
            columns[name] = _join_at_vertices(values[rows], lengths, *joints) @ interpolation

        s = self._arc_lengths(edges, fractions)
        for values in (s, columns["x"], columns["y"]):
            values[1:, 0] += _CORNER_SHIFT * (values[1:, 1] - values[1:, 0])
        places = {"": s, "_x": columns["x"], "_y": columns["y"]}
        changes = self._separation_points(
            edges, stresses.imag, self._cell_stresses[rows].imag @ interpolation, places
        )
        continued = (following[:-1] == np.arange(1, len(edges))) & (turns[:-1] < _NO_KINK)
        kept = np.ones(s.shape, dtype=bool)
        kept[1:, 0] = ~continued
        pieces = np.repeat(np.arange(len(runs)), [len(run) for run in runs])
        dataset = xarray.Dataset(
            {name: ("s", values[kept]) for name, values in columns.items()} | changes,
            {"s": s[kept], "piece": ("s", pieces.repeat(kept.sum(axis=1)))},
        )
        for name, long_name in self._labels().items():
            dataset[name].attrs["long_name"] = long_name
        return dataset.assign_coords(time=self._flow.time)

    def _labels(self) -> dict[str, str]:
        labels = {f"{name}_flux": f"flux of {name}" for name in self._scalars}
        if self._case.axis:
            labels["girth"] = "area per unit of arc length"
        if self._flow.has_swirl:
            del labels[f"{SWIRL}_flux"]
            labels[SWIRL_SHEAR] = self._case.stress_label("swirl shear stress")
        averages = {
            "mean_shear": self._case.stress_label("mean shear stress"),
            "mean_absolute_shear": self._case.stress_label("mean size of the shear stress"),
            "oscillation_index": "oscillation index",
        }
        return (
            labels
            | (averages if self._means else {})
            | {
                "s": "arc length",
                "piece": "number of the connected piece",
                "p": self._case.stress_label("pressure"),
                "shear": self._case.stress_label("shear stress"),
                "normal_x": "x of the normal out of the fluid",
                "normal_y": "y of the normal out of the fluid",
                "separation": "arc length at which the flow leaves the wall",
                "reattachment": "arc length at which the flow meets the wall",
            }
        )

    def _successors(self, edges: Ints) -> Ints:
        """The position in `edges` of the edge that follows each, or -1."""
        position = np.full(len(self._mesh.edges), -1)
        position[edges] = np.arange(len(edges))
        return position[self._outline.following[edges]]

    def _arc_lengths(self, edges: Ints, fractions: Floats) -> Floats:
        """(edges, fractions) the arc length from the start of the first edge."""
        points, weights = gauss(3)
        inside = fractions[:-1, None] + fractions[1] * points
        speeds = np.linalg.norm(self._mesh.normals_on(edges, inside.ravel()), axis=2)
        lengths = speeds.reshape(len(edges), *inside.shape) @ weights * fractions[1]
        return np.cumsum(np.pad(lengths, ((0, 0), (1, 0)))).reshape(len(edges), -1)

    def _separation_points(
        self, edges: Ints, shear: Floats, cell_shear: Floats, places: dict[str, Floats]
    ) -> dict[str, tuple[str, Floats]]:
        """Each of `places` at the separations and at the reattachments."""
        resting = np.flatnonzero(
            self._is_at_rest[np.searchsorted(self._mesh.boundary_edges, edges)]
        )
        kinds = ("separation", "reattachment")
        found = {kind: [np.empty((0, len(places)))] for kind in kinds}
        for run in self._outline.runs(edges[resting]):
            rows = resting[run]
            loop = self._outline.is_loop(edges[rows])
            changes = sign_changes(shear[rows], cell_shear[rows], self._floor, loop=loop)
            samples = np.arange(shear[rows].size)
            for kind, positions in zip(kinds, changes, strict=True):
                values = [np.interp(positions, samples, at[rows].ravel()) for at in places.values()]
                found[kind].append(np.column_stack(values))
        variables = {}
        for kind, parts in found.items():
            table = np.concatenate(parts)
            for ending, column in zip(places, table[np.argsort(table[:, 0])].T, strict=True):
                variables[kind + ending] = (f"{kind}_point", column)
        return variables


def _join_at_vertices(values: Any, weights: Any, before: Ints, after: Ints) -> Any:
    """Give the edges `before` and `after` one value where they meet, keeping the weighted sum.

    The vertex's own load is accurate, but its split between the two edges is only an estimate.
    """
    total = values[before, -1] * weights[before, -1] + values[after, 0] * weights[after, 0]
    joined = values.copy()
    joined[before, -1] = joined[after, 0] = total / (weights[before, -1] + weights[after, 0])
    return joined


def _averages(mean: Floats, size: Floats) -> dict[str, Floats]:
    """The variables of `AVERAGES`, from the means of the shear and of its size.

    Between the nodes, the polynomial of the mean size may dip below the size of the mean.
    """
    size = np.maximum(size, np.abs(mean))
    index = (size - np.abs(mean)) / (2 * np.where(size == 0, 1.0, size))
    return dict(zip(AVERAGES, (mean, size, index), strict=True))


def wall_of(result: StoredRun, name: object, index: int) -> xarray.Dataset:
    """The Dataset of `Result.wall` for the snapshot with this index."""
    name = boundary_name(result._mesh, name, "wall")
    edges = off_axis(result._mesh, result._case.axis, result._mesh.boundaries[name])
    if not len(edges):
        raise InputError(
            f"wall: '{name}' lies on the axis, which is no wall. For the values along it, use "
            "result.sample, or nssim plot --line."
        )
    return Walls(result, index).along(edges).assign_attrs(boundary=name)
