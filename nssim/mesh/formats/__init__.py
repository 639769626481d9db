"""Mesh files. Each format's module has `read(data: bytes) -> RawMesh`, and some `write(mesh, path)`."""

import os
import re
from importlib import import_module
from pathlib import Path

from nssim.mesh.polygons import Mesh
from nssim.support import limits
from nssim.support.errors import InputError, StorageError, suggest
from nssim.support.text import decode

_SUFFIXES = {
    ".msh": "gmsh",
    ".su2": "su2",
    ".vtk": "vtk_legacy",
    ".vtu": "vtu",
    ".vtp": "vtu",
    ".off": "off",
    ".obj": "obj",
    ".mesh": "medit",
    ".meshb": "medit",
    ".nc": "ugrid",
    ".mat": "matlab",
}
_WRITABLE = (".vtu", ".vtk", ".obj", ".off", ".mat", ".nc")
_MAGIC = {
    "matlab": (b"MATLAB ",),
    "ugrid": (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF"),
    "medit": (b"\x01\0\0\0", b"\0\0\0\x01"),
}
_SIGNATURES = {
    "vtk_legacy": r"#[ \t]*vtk DataFile",
    "gmsh": r"\$(MeshFormat|NOD)\b",
    "vtu": r"(<\?xml[^>]*>[ \t]*)?<VTKFile",
    "medit": r"MeshVersionFormatted",
    "su2": r"(NDIME|NZONE)[ \t]*=",
    "off": r"(ST)?C?N?4?n?OFF\b",
    "obj": r"v[ \t]+[-+.\d]",
}
_HEAD = 1 << 16


def _format(head: bytes, suffix: str) -> str:
    """The format that the content shows, else the one that the suffix claims."""
    for name, marks in _MAGIC.items():
        if head.startswith(marks):
            return name
    text = decode(head)
    for name, signature in _SIGNATURES.items():
        if re.search(rf"(?im)^[ \t]*{signature}", text):
            return name
    if text.startswith("version https://git-lfs"):
        raise InputError(
            "it is a Git LFS pointer, not the mesh itself. Fetch it with `git lfs pull`."
        )
    if head.startswith((b"\x1f\x8b", b"PK\x03\x04", b"\xfd7zXZ", b"BZh")):
        raise InputError("it is a compressed archive. Unpack it first.")
    if not text.strip():
        raise InputError("it is empty. Export the mesh again.")
    if suffix not in _SUFFIXES:
        raise InputError(f"its format is not known. Convert it to one of: {', '.join(_SUFFIXES)}.")
    return _SUFFIXES[suffix]


def _content(path: Path) -> tuple[str, bytes]:
    try:
        if not path.is_file():
            if path.exists():
                raise InputError("it is not a file. Give the path of a mesh file.")
            nearby = sorted(
                other.name for other in path.parent.glob("*") if other.suffix.lower() in _SUFFIXES
            )
            raise InputError(
                f"there is no such file. {suggest(path.name, nearby) if nearby else 'Check the path.'}"
            )
        if (size := path.stat().st_size) > limits.MESH_BYTES:
            raise InputError(
                f"it has {size:,} bytes, and the limit is {limits.MESH_BYTES:,}. Use a coarser mesh."
            )
        with path.open("rb") as file:
            name = _format(file.read(_HEAD), path.suffix.lower())
        return name, path.read_bytes()
    except OSError as error:
        raise InputError(
            f"it cannot be read ({error.strerror}). Check the path and its permissions."
        ) from error


def companions(path: Path) -> list[Path]:
    """The other files that reading `path` reads."""
    return []


def read_mesh(path: Path, curved: bool = True) -> Mesh:
    """Read, repair and check the mesh in a file of any supported format.

    Raises:
        InputError: naming the file, and the line or cell at fault.
    """
    from nssim.mesh.repair import repair

    try:
        name, data = _content(Path(path))
        raw = import_module(f"{__name__}.{name}").read(data)
        del data
        return repair(raw, curved=curved)
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
    except MemoryError as error:
        raise InputError(f"{path}: the mesh does not fit in memory. Use a coarser one.") from error


def write_mesh(mesh: Mesh, path: Path) -> None:
    """Save `mesh` in the format that the suffix names. The file appears whole or not at all."""
    path = Path(path)
    suffix = path.suffix.lower()
    if suffix not in _WRITABLE:
        raise InputError(
            f"{path}: a mesh cannot be saved with this suffix. {suggest(suffix, _WRITABLE)}"
        )
    partial = path.with_name(f".mesh-{os.getpid()}.partial")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            import_module(f"{__name__}.{_SUFFIXES[suffix]}").write(mesh, partial)
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)
    except (
        OSError,
        RuntimeError,
    ) as error:  # The NetCDF library reports a full disk as RuntimeError.
        reason = getattr(error, "strerror", None) or error
        raise StorageError(
            f"{path}: it cannot be written ({reason}). Choose another place."
        ) from error
