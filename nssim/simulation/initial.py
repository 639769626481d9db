"""Starting from another run's result."""

from pathlib import Path

import numpy as np

from nssim.mesh.polygons import Mesh
from nssim.physics.state import VELOCITY, State
from nssim.post.result import Result
from nssim.store.directory import RunDirectory
from nssim.support.errors import InputError, naming
from nssim.vem.data import interpolate
from nssim.vem.forms import Momentum
from nssim.vem.sampling import Locator, PiecewiseVelocity
from nssim.vem.space import Space

_SAME_DOMAIN = 0.05
"""The share by which two meshes of one domain may differ, as they follow its curves."""


def _latest_velocity(path: Path) -> tuple[Locator, PiecewiseVelocity]:
    directory = RunDirectory(path.parent if path.is_file() else path)
    if not directory.finished():  # Its last checkpoint may be well ahead of its last snapshot.
        for _, checkpoint in directory.intact_checkpoints():
            if checkpoint.contents.latest:
                space = Space(
                    checkpoint.mesh, checkpoint.order, align_thin=checkpoint.discretisation > 1
                )
                velocity = checkpoint.contents.latest["fields"][VELOCITY]
                polynomials = Momentum(space).polynomials(velocity).velocity
                field = PiecewiseVelocity(space.nodal(velocity)[space.edge_nodes], polynomials)
                return Locator(space.mesh, space.cells.frames), field
    with Result(directory.path) as result:
        return result._locator, result._flow(result._index(None)).velocity


def _covers(locator: Locator, target: Mesh) -> bool:
    source = locator.mesh
    apart = np.abs(np.subtract(source.bounds, target.bounds)).max() / target.extent
    missed = target.areas[locator.locate(*target.centroids.T.copy()).outside].sum() / target.area
    return bool(max(apart, missed, abs(source.area / target.area - 1)) <= _SAME_DOMAIN)


def fields_from(path: str, space: Space) -> State:
    """The latest fields of the run in `path`, which must be on the same domain."""
    with naming("initial.from"):
        locator, field = _latest_velocity(Path(path))
        if not _covers(locator, space.mesh):
            raise InputError(f"{path} is a run on another domain. Start from one on the same.")
    return {
        VELOCITY: interpolate(
            space, lambda x, y: locator.locate(x, y, anywhere=True).velocity(field)
        )
    }
