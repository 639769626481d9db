"""The files of a run, as a mesh with fields on it. `Result` adds what users call."""

import os
from functools import cached_property
from numbers import Real
from pathlib import Path

import numpy as np
import xarray

from nssim.mesh.formats.ugrid import mesh_from_variables
from nssim.mesh.polygons import Mesh
from nssim.physics.state import SWIRL
from nssim.post.case import StoredCase
from nssim.post.files import OutputFile, read_history
from nssim.post.flow import LONG_NAMES, PiecewiseFlow
from nssim.post.materials import REGION, SHEAR_RATE, VISCOSITY, StoredViscosity
from nssim.store.directory import RunDirectory, shell_quoted
from nssim.support.arrays import Bools, Floats, Ints
from nssim.support.errors import InputError
from nssim.support.messages import warn
from nssim.vem.sampling import Locator, PiecewiseVelocity
from nssim.vem.stream import stream_polynomials, stream_traces


class StoredRun:
    """A run's output files as they stood when opened, with their mesh and fields."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        directory = RunDirectory(path)
        self.path: Path = directory.path
        """The run directory."""
        finished = directory.finished()
        self._fields_file = OutputFile(directory.fields)
        self.history: xarray.Dataset = read_history(directory.history)
        """The contents of `history.nc`, as an xarray Dataset in memory.

        It has the forces, fluxes, errors, probes and other recorded quantities along `time`: one
        record for each step, the initial state first. A steady run has one record, at time 0.
        """
        if self.history.attrs.get("run") != self._fields_file.attributes.get("run"):
            raise InputError(
                f"{self.path}: its fields.nc and history.nc belong to different runs. If one is "
                "just replacing the other, open it again; else move one file away."
            )
        self.finished: bool = finished
        """Whether the run reached its end: False if it was stopped, failed or is still going."""
        if "converged" in self.history and not self.history["converged"].values.all():
            warn(f"{self.path} holds an iterate that did not converge, not a solution.")

    @cached_property
    def fields(self) -> xarray.Dataset:
        """The contents of `fields.nc`, as an xarray Dataset whose values are read when used.

        It has the mesh and, along `time`, the snapshots: `u`, `v` and `stream_function` at the
        nodes, the cell means of `p` and `vorticity`, and the coefficients of the cells'
        polynomials. For values at the full order of the method, use `sample` or `to_grid`.
        """
        return self._fields_file.dataset

    def close(self) -> None:
        """Release the file `fields.nc`, as the end of a `with` block does.

        The result stays usable: the file opens again when it is next needed. If the run has been
        replaced or removed by then, that raises `InputError`.
        """
        self._fields_file.close()

    @cached_property
    def _case(self) -> StoredCase:
        return StoredCase(self.path, self.fields.attrs)

    @cached_property
    def _scalars(self) -> list[str]:
        """The names of the transported scalars."""
        return [name for name in self._case.scalars if f"{name}_coefficients" in self.fields]

    @cached_property
    def _has_swirl(self) -> bool:
        """Whether the flow has a swirl. In a plane flow, `swirl` may be an ordinary scalar."""
        return bool(self._case.axis) and SWIRL in self._scalars

    @cached_property
    def _long_names(self) -> dict[str, str]:
        """The labels of the fields that can be sampled at any point, by name."""
        names = LONG_NAMES | {"p": self._case.stress_label("pressure")}
        names |= {name: name for name in self._scalars}
        if axis := self._case.axis:
            names["uv"[axis.axial]] = "axial velocity"
            names["uv"[axis.radial]] = "radial velocity"
            names["stream_function"] = "Stokes stream function"
        if self._has_swirl:
            names[SWIRL] = "swirl velocity"
        if self._regions is not None:
            names[REGION] = "region"
        if self._viscosity_varies:
            names |= {VISCOSITY: "kinematic viscosity", SHEAR_RATE: "shear rate"}
        return names

    @cached_property
    def _viscosity_varies(self) -> bool:
        """Whether the viscosity is a field. If not, a scalar may be called `viscosity`."""
        return VISCOSITY in self.fields and VISCOSITY not in self._scalars

    @cached_property
    def _regions(self) -> Ints | None:
        """(cells,) the number of each cell's region; None if the mesh has no regions."""
        return self.fields[REGION].values.astype(np.int64) if self._mesh.regions else None

    @cached_property
    def _is_solid(self) -> Bools:
        """(cells,) whether each cell is in a solid."""
        return self._case.solid_cells(self._mesh)

    @cached_property
    def _node_or_face_fields(self) -> dict[str, str]:
        """The fields without polynomials, such as means, each mapped to "node" or "face"."""
        return {
            str(name): str(variable.dims[1])
            for name, variable in self.fields.data_vars.items()
            if variable.dims in (("time", "node"), ("time", "face"))
            and name not in self._long_names
        }

    @cached_property
    def _mesh(self) -> Mesh:
        """The mesh of fields.nc, with its curves at the order of the fields."""
        fixed = {
            str(name): (variable.dims, variable.values, variable.attrs)
            for name, variable in self.fields.variables.items()
            if "time" not in variable.dims
        }
        dimensions, nodes, attributes = fixed["face_nodes"]
        fixed["face_nodes"] = dimensions, np.nan_to_num(nodes, nan=-1).astype(int), attributes
        return mesh_from_variables(fixed)  # type: ignore[arg-type]

    @cached_property
    def _frames(self) -> Floats:
        return self.fields["face_frame"].values

    @cached_property
    def _locator(self) -> Locator:
        return Locator(self._mesh, self._frames, lenient=self.fields.attrs["format_version"] == 1)

    def _snapshot_index(self, time: float | None) -> int:
        """The index of the snapshot at `time`, give or take a step; by default of the last."""
        times = self.fields["time"].values
        if not len(times):
            raise InputError(
                f"{self.path}: has no snapshot yet. Continue with "
                f"`nssim resume {shell_quoted(self.path)}`."
            )
        if time is None:
            return len(times) - 1
        if not isinstance(time, Real) and getattr(time, "shape", None) != ():
            raise InputError(f"time: is {time!r}, but must be one number.")
        time = float(time)
        steps = np.diff(self.history["time"].values)
        tolerance = steps.max(initial=0.0) * (1 + 1e-9) + 1e-9 * times[-1]
        index = int(np.abs(times - time).argmin())
        if not abs(times[index] - time) <= tolerance:
            raise InputError(
                f"{self.path}: has no snapshot at t = {time:g}; the nearest is at "
                f"t = {times[index]:g}. Choose that, or run again with a shorter output.every."
            )
        return index

    def _snapshot_flow(self, index: int) -> PiecewiseFlow:
        mesh, axis = self._mesh, self._case.axis

        def read(name: str) -> Floats:
            return self.fields.variables[name][index].values

        def on_edges(name: str) -> Floats:
            starts, ends = read(name)[mesh.edges.T]
            return np.column_stack([starts, read(f"{name}_edge"), ends])

        velocity = PiecewiseVelocity(
            traces=np.stack([on_edges(name) for name in "uv"], axis=-1),
            polynomials=np.stack([read(f"{name}_coefficients") for name in "uv"], axis=-1),
        )
        psi = read("stream_function")
        scalars = {name: read(f"{name}_coefficients") for name in ("p", "vorticity")}
        scalars["stream_function"] = stream_polynomials(
            mesh, self._frames, velocity.polynomials, psi, axis
        )
        traces = {"stream_function": stream_traces(mesh, velocity.traces, psi, axis)}
        for name in self._scalars:
            scalars[name] = read(f"{name}_coefficients")
            traces[name] = on_edges(name)
        rheology = None
        if self._viscosity_varies:
            logarithm = read("log_viscosity_coefficients")
            swirl = scalars[SWIRL] if self._has_swirl else None
            rheology = StoredViscosity(
                logarithm, velocity.polynomials, self._frames, mesh, axis, swirl
            )
        return PiecewiseFlow(
            float(read("time")),
            velocity,
            scalars,
            traces,
            self._long_names,
            is_solid=self._is_solid if self._case.solids else None,
            regions=self._regions,
            rheology=rheology,
            has_swirl=self._has_swirl,
        )
