"""Writes and reads checkpoints: all that a run needs to go on, in one checksummed NetCDF file."""

import hashlib
import io
import json
from collections.abc import Iterable
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any

import numpy as np

from nssim._version import __version__
from nssim.mesh.formats.ugrid import mesh_from_variables, mesh_variables
from nssim.mesh.polygons import Mesh
from nssim.physics.state import State
from nssim.solver import STATE_VERSION
from nssim.store import migrations, netcdf
from nssim.store.files import FORMAT_VERSION, library_attributes, refuse_newer
from nssim.support.arrays import Floats

_BLANK_CHECKSUM = "0" * 64


@dataclass(frozen=True)
class CheckpointContents:
    """The flow's state in a checkpoint.

    The names of the fields are the stored keys. See docs/reference/run-directory.md.
    """

    tables: dict[str, Floats] = field(default_factory=dict)
    initial: State = field(default_factory=dict)
    levels: list[State] = field(default_factory=list)
    gaps: list[float] = field(default_factory=list)
    rates: State = field(default_factory=dict)
    controller: dict[str, Any] = field(default_factory=dict)
    time_error: dict[str, dict[str, float]] = field(default_factory=dict)
    adaptation: dict[str, Any] = field(default_factory=dict)
    latest: dict[str, Any] = field(default_factory=dict)
    memory: dict[str, dict[str, State]] = field(default_factory=dict)
    residuals: Floats = field(default_factory=lambda: np.empty(0))
    factorisations: int = 0
    cured: bool = False
    backflow: dict[str, Any] = field(default_factory=dict)
    tree: dict[str, Any] = field(default_factory=dict)
    parts: list[Any] = field(default_factory=list)
    settling: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Checkpoint:
    """A run at one step: its case, its mesh, its flow and the state of its solver.

    Attributes:
        run: the identity that tells this run's files from those of any other.
        case: the resolved TOML.
        discretisation: the version of the equations that the run began with.
        h: the value of `h` in the case's expressions.
        changes: a line for each change made on resuming.
        step: steps taken, or iterations if the flow is steady.
        records: how many records of fields.nc and of history.nc it covers.
        solver: what the solver needs to go on bit for bit; None if this version cannot use it.
    """

    run: str
    case: str
    discretisation: int
    mesh: Mesh
    order: int
    h: float
    changes: str = ""
    warnings: tuple[str, ...] = ()
    step: int = 0
    finished: bool = False
    records: tuple[int, int] = (0, 0)
    contents: CheckpointContents = field(default_factory=CheckpointContents)
    solver: dict[str, Any] | None = None


class _Packer:
    """Moves the arrays in nested dicts and lists into NetCDF variables, leaving references.

    An array that occurs several times is stored once.
    """

    def __init__(self, variables: dict[str, netcdf.Variable]) -> None:
        self._variables = variables
        self._names: dict[int, str] = {}

    def pack(self, tree: Any, path: str) -> Any:
        if isinstance(tree, dict):
            return {key: self.pack(item, f"{path}.{key}") for key, item in tree.items()}
        if isinstance(tree, list | tuple):
            return [self.pack(item, f"{path}.{index}") for index, item in enumerate(tree)]
        if not isinstance(tree, np.ndarray):
            return tree.item() if isinstance(tree, np.generic) else tree
        if tree.size and id(tree) not in self._names:
            self._names[id(tree)] = name = netcdf.valid_name(path)
            self._variables[name] = ((f"size_{tree.size}",), tree.ravel(), {})
        return {"variable": self._names.get(id(tree)), "shape": tree.shape}


def _unpack(tree: Any, variables: dict[str, netcdf.Variable]) -> Any:
    """Put the arrays back in place of the references that `_Packer` left."""
    if isinstance(tree, list):
        return [_unpack(item, variables) for item in tree]
    if not isinstance(tree, dict):
        return tree
    if set(tree) != {"variable", "shape"} or isinstance(tree["shape"], dict):
        return {key: _unpack(item, variables) for key, item in tree.items()}
    if tree["variable"] is None:
        return np.empty(tree["shape"])
    return variables[tree["variable"]][1].reshape(tree["shape"])


def _digest(chunks: Iterable[bytes]) -> str:
    digest = hashlib.sha256()
    for chunk in chunks:
        digest.update(chunk)
    return digest.hexdigest()


def run_identity(case: str, mesh: Mesh, contents: CheckpointContents) -> str:
    """The identity of a run: the same for two runs of one case, so that their files are equal."""
    arrays = [mesh.points, mesh.vertices, *contents.tables.values(), *contents.initial.values()]
    return _digest([case.encode(errors="replace"), *(array.tobytes() for array in arrays)])[:16]


def encode(checkpoint: Checkpoint) -> list[bytes]:
    """The bytes of the file. Its checksum is its SHA-256 with 64 zeros in the checksum's place."""
    variables: dict[str, netcdf.Variable] = dict(mesh_variables(checkpoint.mesh))
    packer = _Packer(variables)
    contents = {name: packer.pack(tree, name) for name, tree in vars(checkpoint.contents).items()}
    attributes = {
        "checksum": _BLANK_CHECKSUM,
        "format_version": FORMAT_VERSION,
        "nssim_version": __version__,
        "run": checkpoint.run,
        "case": checkpoint.case,
        "discretisation": checkpoint.discretisation,
        "order": checkpoint.order,
        "h": checkpoint.h,
        "history": checkpoint.changes,
        "warnings": "\n".join(checkpoint.warnings),
        "step": checkpoint.step,
        "finished": int(checkpoint.finished),
        "records": checkpoint.records,
        "contents": json.dumps(contents),
        "solver_version": STATE_VERSION,
        "solver": json.dumps(packer.pack(checkpoint.solver, "solver")),
    }
    header, *rest = netcdf.encode(variables, attributes)
    return [header.replace(_BLANK_CHECKSUM.encode(), _digest([header, *rest]).encode(), 1), *rest]


def _read_verified(path: Path) -> tuple[dict[str, Any], dict[str, netcdf.Variable]]:
    try:
        data = path.read_bytes()
    except OSError:
        raise netcdf.DamagedFile from None
    if data.startswith((b"\x89HDF", b"CDF\x01", b"CDF\x05")):
        refuse_newer(path, library_attributes(path))
    header = netcdf.read_header(io.BytesIO(data))
    refuse_newer(path, header.attributes)
    checksum = str(header.attributes.get("checksum"))
    if _digest([data.replace(checksum.encode(), _BLANK_CHECKSUM.encode(), 1)]) != checksum:
        raise netcdf.DamagedFile
    return header.attributes, header.fixed_variables(data)


def read(path: Path) -> Checkpoint:
    """A checkpoint of any released format. Raises DamagedFile, or InputError for a newer one."""
    attributes, variables = _read_verified(path)
    mesh = mesh_from_variables(variables)
    solver = None
    if attributes["format_version"] == 1:
        state = _unpack(json.loads(attributes["state"]), variables)
        attributes, contents = migrations.from_format_1(attributes, state, mesh)
    else:
        contents = _unpack(json.loads(attributes["contents"]), variables)
        if attributes["solver_version"] == STATE_VERSION:
            solver = _unpack(json.loads(attributes["solver"]), variables)
    known = {entry.name for entry in fields(CheckpointContents)}
    return Checkpoint(
        run=attributes["run"],
        case=attributes["case"],
        discretisation=attributes["discretisation"],
        mesh=mesh,
        order=attributes["order"],
        h=attributes["h"],
        changes=attributes["history"],
        warnings=tuple(attributes["warnings"].splitlines()),
        step=attributes["step"],
        finished=bool(attributes["finished"]),
        records=tuple(attributes["records"]),
        contents=CheckpointContents(
            **{name: tree for name, tree in contents.items() if name in known}
        ),
        solver=solver,
    )
