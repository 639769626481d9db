"""Starting from another run's result."""

from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from nssim.diagnostics.base import nan_outside
from nssim.mesh.axis import Axis
from nssim.mesh.polygons import Mesh
from nssim.physics.equations import Equations
from nssim.physics.state import PRESSURE, SWIRL, VELOCITY, State
from nssim.post.case import StoredCase
from nssim.post.result import Result
from nssim.store.directory import RunDirectory
from nssim.support.arrays import Floats
from nssim.support.errors import InputError, naming_file_in_errors
from nssim.support.messages import warn
from nssim.vem.data import interpolate
from nssim.vem.forms import Momentum
from nssim.vem.sampling import Locator, PiecewiseVelocity
from nssim.vem.scalar_space import ScalarSpace
from nssim.vem.space import Space

_SAME_DOMAIN = 0.05
"""The share by which two meshes of one domain may differ, as they follow its curves."""


class _LatestFields(NamedTuple):
    """The latest fields of another run.

    `scalars` has the polynomials and the traces of each. NaN marks a solid without values.
    """

    locator: Locator
    velocity: PiecewiseVelocity
    scalars: dict[str, tuple[Floats, Floats]]
    axis: Axis


def _from_state(space: Space, state: State, case: StoredCase) -> _LatestFields:
    velocity = state[VELOCITY]
    mesh = space.mesh
    polynomials = nan_outside(
        ~case.solid_cells(mesh), Momentum(space).polynomials(velocity).velocity
    )
    field = PiecewiseVelocity(space.nodal(velocity)[space.edge_nodes], polynomials)
    scalar_space = ScalarSpace(space)
    scalars = {
        name: (
            nan_outside(~case.solid_cells(mesh, name), scalar_space.polynomials(values)),
            scalar_space.traces(values),
        )
        for name, values in state.items()
        if name not in (VELOCITY, PRESSURE)
    }
    return _LatestFields(Locator(space.mesh, space.cells.frames), field, scalars, space.axis)


def _latest(path: Path) -> _LatestFields:
    directory = RunDirectory(path.parent if path.is_file() else path)
    if not directory.finished():  # Its last checkpoint may be well ahead of its last snapshot.
        for _, checkpoint in directory.intact_checkpoints():
            if checkpoint.contents.latest:
                case = StoredCase(directory.path, {"case": checkpoint.case})
                aligned = checkpoint.discretisation > 1
                space = Space(checkpoint.mesh, checkpoint.order, case.axis, align_thin=aligned)
                return _from_state(space, checkpoint.contents.latest["fields"], case)
    with Result(directory.path) as result:
        flow = result._snapshot_flow(result._snapshot_index(None))
        scalars = {name: (flow.scalars[name], flow.traces[name]) for name in result._scalars}
        polynomials = nan_outside(~result._is_solid, flow.velocity.polynomials)
        velocity = flow.velocity._replace(polynomials=polynomials)
        return _LatestFields(result._locator, velocity, scalars, result._case.axis)


def _covers(locator: Locator, target: Mesh) -> bool:
    source = locator.mesh
    apart = np.abs(np.subtract(source.bounds, target.bounds)).max() / target.extent
    missed = target.areas[locator.locate(*target.centroids.T.copy()).outside].sum() / target.area
    return bool(max(apart, missed, abs(source.area / target.area - 1)) <= _SAME_DOMAIN)


def _sampled(locator: Locator, field: tuple[Floats, Floats], x: Floats, y: Floats) -> Floats:
    values = locator.locate(x, y, anywhere=True).scalar(*field)
    return np.where(np.isnan(values), np.nanmean(field[0][:, 0]), values)  # As in a solid.


def _kind(axis: Axis) -> str:
    return f"a flow about the {axis.name} axis" if axis else "a plane flow"


def fields_from(path: str, equations: Equations) -> State:
    """The latest fields of the run in `path`, which must be on the same domain.

    A scalar is taken from the one of the same name, if that run has it.
    """
    space = equations.space
    with naming_file_in_errors("initial.from"):
        locator, velocity, scalars, axis = _latest(Path(path))
        if axis != space.axis:
            raise InputError(
                f"{path} is {_kind(axis)}, but this case is {_kind(space.axis)}. Start from a run "
                "with the same mesh.axis."
            )
        if not _covers(locator, space.mesh):
            raise InputError(f"{path} is a run on another domain. Start from one on the same.")

    def velocity_at(x: Floats, y: Floats) -> tuple[Floats, Floats]:
        u, v = np.nan_to_num(locator.locate(x, y, anywhere=True).velocity(velocity))
        return u, v

    fields = {VELOCITY: interpolate(space, velocity_at)}
    swirl = scalars.pop(SWIRL, None) if axis else None
    if swirl and equations.flow.has_swirl:
        in_fluid = np.nan_to_num(swirl[0]), np.nan_to_num(swirl[1])
        fields[SWIRL] = equations.scalars[SWIRL].space.interpolate(
            partial(_sampled, locator, in_fluid)
        )
    elif swirl:
        warn(
            f"initial.from: {path} has a swirl, which is dropped because this case gives none. To "
            "keep it, set swirl = 0 on a wall."
        )
    for name, transport in equations.scalars.items():
        if name in equations.flow.velocities:
            continue
        if name in scalars:
            fields[name] = transport.space.interpolate(partial(_sampled, locator, scalars[name]))
        elif set(scalars) - set(equations.scalars) and not transport.scalar.initial:
            warn(
                f"initial.from: {path} has {', '.join(scalars)} but no {name}, which therefore "
                f"starts afresh. Use the same name, or set scalar.{name}.initial."
            )
    return fields
