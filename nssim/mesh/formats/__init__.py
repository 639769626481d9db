"""Reading and writing mesh files, with one module for each format.

The module of a format has `read(data: bytes) -> RawMesh`, and perhaps `write(mesh, path)`. One
whose mesh may be spread over several files has `read_files(path)` and `companions(path)` instead.
"""

import os
import re
from importlib import import_module
from pathlib import Path
from types import ModuleType

from nssim.mesh.formats.common import file_bytes
from nssim.mesh.polygons import Mesh
from nssim.mesh.raw import pluralise
from nssim.mesh.seams import close_seams
from nssim.support.errors import InputError, StorageError, suggest
from nssim.support.messages import warn
from nssim.support.text.text_files import decode

_SUFFIXES = {
    ".msh": "gmsh",
    ".geo": "geo",
    ".su2": "su2",
    ".vtk": "vtk_legacy",
    ".vtu": "vtu",
    ".vtp": "vtu",
    ".xdmf": "xdmf",
    ".xmf": "xdmf",
    ".off": "off",
    ".obj": "obj",
    ".mesh": "medit",
    ".meshb": "medit",
    ".node": "triangle",
    ".ele": "triangle",
    ".poly": "triangle",
    ".nc": "ugrid",
    ".mat": "matlab",
}
_WRITABLE = (".vtu", ".vtk", ".obj", ".off", ".mat", ".nc")
_WITH_CURVES = (".vtu", ".vtk", ".nc")
"""The writable formats that keep curved edges."""
_MAGIC = {
    "matlab": (b"MATLAB ",),
    "ugrid": (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF"),
    "medit": (b"\x01\0\0\0", b"\0\0\0\x01"),
}
_ARCHIVES = (b"\x1f\x8b", b"PK\x03\x04", b"\xfd7zXZ", b"BZh")
_SIGNATURES = {
    "vtk_legacy": r"#[ \t]*vtk DataFile",
    "gmsh": r"\$(MeshFormat|NOD)\b",
    "vtu": r"(<\?xml[^>]*>[ \t]*)?<VTKFile",
    "xdmf": r"(<[?!][^>]*>[ \t]*)*<Xdmf",
    "medit": r"MeshVersionFormatted",
    "su2": r"(NDIME|NZONE)[ \t]*=",
    "off": r"(ST)?C?N?4?n?OFF\b",
    "obj": r"v[ \t]+[-+.\d]",
}
_HEAD = 1 << 16
"""The bytes at the start of a file from which its format is told."""


def _detect_format(head: bytes, suffix: str) -> str:
    """The format that the content shows, else the one that the suffix claims."""
    for name, marks in _MAGIC.items():
        if head.startswith(marks):
            return name
    text = decode(head)
    if text.startswith("version https://git-lfs"):
        raise InputError(
            "it is a Git LFS pointer, not the mesh itself. Fetch it with `git lfs pull`."
        )
    if head.startswith(_ARCHIVES):
        raise InputError("it is a compressed archive. Unpack it first.")
    if not text.strip():
        raise InputError("it is empty. Export the mesh again.")
    if suffix == ".geo":  # A script's variables and comments can look like any signature.
        return "geo"
    for name, signature in _SIGNATURES.items():
        if re.search(rf"(?im)^[ \t]*{signature}", text):
            return name
    if suffix == ".msh" and re.match(r"(\s*#.*\n)*\s*\d+\s+\d+\s+\d", text):
        return "freefem"
    if suffix not in _SUFFIXES:
        raise InputError(f"its format is not known. Convert it to one of: {', '.join(_SUFFIXES)}.")
    return _SUFFIXES[suffix]


def _reader(path: Path) -> ModuleType:
    if not os.path.exists(path):
        nearby = sorted(
            other.name for other in path.parent.glob("*") if other.suffix.lower() in _SUFFIXES
        )
        advice = suggest(path.name, nearby) if nearby else "Check the path."
        raise InputError(f"there is no such file. {advice}")
    return import_module(
        f"{__name__}.{_detect_format(file_bytes(path, _HEAD), path.suffix.lower())}"
    )


def companions(path: Path) -> list[Path]:
    """The other files that the mesh of `path` comes from; none if it cannot be read."""
    try:
        reader = _reader(Path(path))
        return reader.companions(Path(path)) if hasattr(reader, "companions") else []
    except (InputError, OSError):
        return []


def read_mesh(path: Path, curved: bool = True) -> Mesh:
    """Read, repair and check the mesh in a file of any supported format.

    Args:
        curved: keep the curved sides of higher-order cells, or else make them straight.

    Raises:
        InputError: naming the file, and the line or cell at fault.
    """
    from nssim.mesh.repair import repair

    try:
        reader = _reader(Path(path))
        if hasattr(reader, "read_files"):
            raw = reader.read_files(Path(path))
        else:
            raw = reader.read(file_bytes(Path(path)))
        return repair(raw, curved=curved)
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
    except OSError as error:
        raise InputError(
            f"{path}: it cannot be read ({error.strerror}). Check the path and its permissions."
        ) from error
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
    mesh = close_seams(mesh)
    partial = path.with_name(f".mesh-{os.getpid()}.partial")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            import_module(f"{__name__}.{_SUFFIXES[suffix]}").write(mesh, partial)
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)
    except (OSError, RuntimeError) as error:  # NetCDF reports a full disk as RuntimeError.
        reason = getattr(error, "strerror", None) or error
        raise StorageError(
            f"{path}: it cannot be written ({reason}). Choose another place."
        ) from error
    if mesh.regions and suffix == ".off":
        warn(f"{path}: this format has no regions, so they are lost. Any other keeps them.")
    if len(mesh.curves.ends) and suffix not in _WITH_CURVES:
        warn(
            f"{path}: this format has no curves, so {pluralise(len(mesh.curves.ends), 'edge')} "
            f"became straight. These keep them: {', '.join(_WITH_CURVES)}."
        )
