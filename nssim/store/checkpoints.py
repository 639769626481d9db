"""A checkpoint: the case, the mesh and the solver's state in one NetCDF file with a checksum."""

import hashlib
import io
import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from nssim._version import __version__
from nssim.mesh.formats.ugrid import mesh_from_variables, mesh_variables
from nssim.mesh.polygons import Mesh
from nssim.store import netcdf
from nssim.store.files import FORMAT_VERSION, foreign_attributes, refuse_newer

_BLANK = "0" * 64


@dataclass(frozen=True)
class Checkpoint:
    """Attributes:
    run: tells the files of this run from those of any other.
    case: the resolved TOML.
    changes: a line for each change made on resuming.
    step: steps taken, or iterations if the flow is steady.
    records: how many records of fields.nc and of history.nc it covers.
    state: a tree of dicts, lists, numbers, strings and float arrays.
    """

    run: str
    case: str
    changes: str
    mesh: Mesh
    step: int
    finished: bool
    records: tuple[int, int]
    state: dict[str, Any]


def _pack(
    tree: Any, path: str, variables: dict[str, netcdf.Variable], names: dict[int, str]
) -> Any:
    """`tree` with each array moved to `variables`, once, and replaced by its name."""
    if isinstance(tree, dict):
        return {key: _pack(item, f"{path}.{key}", variables, names) for key, item in tree.items()}
    if isinstance(tree, list | tuple):
        return [_pack(item, f"{path}.{index}", variables, names) for index, item in enumerate(tree)]
    if not isinstance(tree, np.ndarray):
        return tree.item() if isinstance(tree, np.generic) else tree
    if tree.size and id(tree) not in names:
        names[id(tree)], variables[path] = path, ((f"size_{tree.size}",), tree.ravel(), {})
    return {"variable": names.get(id(tree)), "shape": tree.shape}


def _unpack(tree: Any, variables: dict[str, netcdf.Variable]) -> Any:
    if isinstance(tree, list):
        return [_unpack(item, variables) for item in tree]
    if not isinstance(tree, dict):
        return tree
    if set(tree) == {"variable", "shape"}:
        return (
            variables[tree["variable"]][1].reshape(tree["shape"])
            if tree["variable"]
            else np.empty(tree["shape"])
        )
    return {key: _unpack(item, variables) for key, item in tree.items()}


def _digest(chunks: list[bytes]) -> str:
    digest = hashlib.sha256()
    for chunk in chunks:
        digest.update(chunk)
    return digest.hexdigest()


def identify(case: str, mesh: Mesh) -> str:
    """The identity of a run: the same for two runs of one case, so that their files are equal."""
    return _digest([case.encode(errors="replace"), mesh.points.tobytes(), mesh.vertices.tobytes()])[
        :16
    ]


def encode(checkpoint: Checkpoint) -> list[bytes]:
    """The checksum is the SHA-256 of the file with 64 zeros in its place."""
    variables: dict[str, netcdf.Variable] = dict(mesh_variables(checkpoint.mesh))
    attributes = {
        "checksum": _BLANK,
        "format_version": FORMAT_VERSION,
        "nssim_version": __version__,
        "run": checkpoint.run,
        "case": checkpoint.case,
        "history": checkpoint.changes,
        "step": checkpoint.step,
        "finished": int(checkpoint.finished),
        "records": checkpoint.records,
        "state": json.dumps(_pack(checkpoint.state, "state", variables, {})),
    }
    chunks = netcdf.encode(variables, attributes)
    return [chunks[0].replace(_BLANK.encode(), _digest(chunks).encode(), 1), *chunks[1:]]


def read(path: Path) -> Checkpoint:
    """Raises DamagedFile, or InputError for a newer format."""
    try:
        data = path.read_bytes()
    except OSError:
        raise netcdf.DamagedFile from None
    if data.startswith((b"\x89HDF", b"CDF\x01", b"CDF\x05")):
        refuse_newer(path, foreign_attributes(path))
    header = netcdf.read_header(io.BytesIO(data))
    attributes = header.attributes
    refuse_newer(path, attributes)
    checksum = str(attributes.get("checksum"))
    if _digest([data.replace(checksum.encode(), _BLANK.encode(), 1)]) != checksum:
        raise netcdf.DamagedFile
    variables = header.fixed_variables(data)
    return Checkpoint(
        run=attributes["run"],
        case=attributes["case"],
        changes=attributes["history"],
        mesh=mesh_from_variables(variables),
        step=attributes["step"],
        finished=bool(attributes["finished"]),
        records=tuple(attributes["records"]),
        state=_unpack(json.loads(attributes["state"]), variables),
    )
