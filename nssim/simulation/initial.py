"""Starting from another run's result."""

from pathlib import Path

import numpy as np

from nssim.mesh.polygons import Mesh
from nssim.post.result import Result
from nssim.store.directory import RunDirectory
from nssim.support.errors import InputError, naming
from nssim.vem.data import Sampler
from nssim.vem.forms import Momentum
from nssim.vem.sampling import Locator, PiecewiseVelocity
from nssim.vem.space import Space


def _latest_velocity(path: Path) -> tuple[Locator, PiecewiseVelocity]:
    directory = RunDirectory(path.parent if path.is_file() else path)
    if not directory.finished():  # Its last checkpoint may be well ahead of its last snapshot.
        for _, checkpoint in directory.intact_checkpoints():
            if "latest" in checkpoint.state:
                space = Space(checkpoint.mesh, checkpoint.state["latest"]["order"])
                velocity = checkpoint.state["latest"]["velocity"]
                polynomials = Momentum(space).polynomials(velocity).velocity
                field = PiecewiseVelocity(space.nodal(velocity)[space.edge_nodes], polynomials)
                return Locator(space.mesh, space.cells.frames), field
    with Result(directory.path) as result:
        return result._locator, result._flow(result._index(None)).velocity


def source_flow(path: str, target: Mesh) -> Sampler:
    """The latest velocity of the run in `path`, which must cover the same domain as `target`."""
    with naming("initial.from"):
        locator, field = _latest_velocity(Path(path))
        source = locator.mesh
        apart = np.abs(np.subtract(source.bounds, target.bounds)).max() > 0.05 * target.extent
        missed = target.areas[locator.locate(*target.centroids.T.copy()).outside].sum()
        if apart or max(missed, abs(source.area - target.area)) > 0.05 * target.area:
            raise InputError(
                f"{path} is a run on another domain. Start from one on the same domain."
            )
    return lambda x, y: locator.locate(x, y, anywhere=True).velocity(field)
