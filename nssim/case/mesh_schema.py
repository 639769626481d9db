"""The keys of a case's [mesh] table."""

import os
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, model_validator

from nssim.case.values import (
    Choice,
    Name,
    Path,
    Points,
    Table,
    Value,
    as_builtin,
    as_list,
    list_of,
    one_or_two,
)

FILE_KEYS = ("file", "curved", "smooth")
"""The keys that go with a mesh file only."""

SHARED_KEYS = (
    "axis",
    "periodic",
)
"""The keys that go with any mesh. Those in neither list describe a mesh to generate."""

_OUTLINES = ("rectangle", "polygon", "circle", "side")
_SHAPES = ("circle", "polygon", "curve", "file", "circles")

EXCLUSIVE_KEYS = [("cells", "size"), _OUTLINES]
"""Keys that exclude each other, so that `--set` of one drops the others."""

_CIRCLE = list_of(3, "[x, y, radius]")


def _is_list(value: Any) -> bool:
    return isinstance(as_builtin(value), list | tuple)


def _pairs(value: Any) -> Any:
    """A list of pairs of names, of which a single one may stand alone."""
    value = as_builtin(value)
    if _is_list(value):
        alone = len(value) == 2 and all(isinstance(name, str | int) for name in value)
        pairs = [value] if alone else value
        if all(_is_list(pair) and len(pair) == 2 for pair in pairs):
            return pairs
    raise ValueError('must be pairs of boundaries, as in [["left", "right"], ["bottom", "top"]]')


def _circles(value: Any) -> Any:
    """A path, or a list of circles of which a single one may stand alone."""
    if isinstance(value, str | os.PathLike):
        return os.fspath(value)
    value = as_builtin(value)
    if not _is_list(value) or not value:
        raise ValueError("must be a list of [x, y, radius], or the path of a CSV file")
    circles = []
    for number, circle in enumerate(value if any(map(_is_list, value)) else [value], 1):
        try:
            circles.append(_CIRCLE.func(circle))  # type: ignore[call-arg]
        except ValueError as error:
            raise ValueError(f"circle {number} {error}") from None
    return circles


Circle = Annotated[Any, _CIRCLE]
Rectangle = Annotated[Any, list_of(4, "[x0, x1, y0, y1]")]
Curve = Annotated[Any, list_of(2, '["x in s", "y in s"]')]
Names = Annotated[list[Name], BeforeValidator(as_list)]


class SideTable(Table):
    """A [[mesh.side]]: one piece of the outline of the domain."""

    name: Name | None = None
    line: Points | None = None
    arc: Annotated[Any, list_of(5, "[x, y, radius, from, to]")] | None = None
    curve: Curve | None = None

    @model_validator(mode="after")
    def _check(self) -> "SideTable":
        self._allow_one_of("line", "arc", "curve", required=True)
        return self


class ShapeTable(Table):
    """The keys that shape and place a hole or a region.

    Each subclass also names `Table` as a base, since `schema` finds only its direct subclasses.
    """

    name: Name | None = None
    circle: Circle | None = None
    polygon: Points | None = None
    curve: Curve | None = None
    file: Path | None = None
    circles: Annotated[Any, BeforeValidator(_circles)] | None = None
    scale: Value | None = None
    rotate: Value | None = None
    at: Annotated[Any, list_of(2, "[x, y]")] | None = None
    size: Value | None = None


class HoleTable(ShapeTable, Table):
    """A [[mesh.hole]]: a shape that is left out of the domain."""

    @model_validator(mode="after")
    def _check(self) -> "HoleTable":
        self._allow_one_of(*_SHAPES, required=True)
        return self


class MeshRegionTable(ShapeTable, Table):
    """A [[mesh.region]]: a shape that is filled with cells."""

    name: Name
    rectangle: Rectangle | None = None

    @model_validator(mode="after")
    def _check(self) -> "MeshRegionTable":
        self._allow_one_of("rectangle", *_SHAPES, required=True)
        return self


class LayerTable(Table):
    """A [[mesh.layer]]: thin cells along some boundaries."""

    on: Names
    first: Value
    growth: Value | None = None

    @model_validator(mode="after")
    def _check(self) -> "LayerTable":
        if not self.on:
            raise ValueError("'on' is empty. Name a boundary")
        return self


class MeshTable(Table):
    """The [mesh] table: a file to read, or a domain to mesh."""

    file: Path | None = None
    curved: bool | None = None
    smooth: Names | None = None
    kind: Annotated[Literal["voronoi", "quad", "triangle"], Choice] | None = None
    rectangle: Rectangle | None = None
    polygon: Points | None = None
    circle: Circle | None = None
    side: Annotated[list[SideTable], BeforeValidator(as_list)] | None = None
    cells: Annotated[Any, one_or_two("[nx, ny]")] | None = None
    size: Value | None = None
    stretch: Annotated[Any, one_or_two("[along x, along y]")] | None = None
    seed: Value | None = None
    hole: Annotated[list[HoleTable], BeforeValidator(as_list)] | None = None
    region: Annotated[list[MeshRegionTable], BeforeValidator(as_list)] | None = None
    layer: Annotated[list[LayerTable], BeforeValidator(as_list)] | None = None
    axis: Annotated[Literal["x", "y"], Choice] | None = None
    periodic: Annotated[list[tuple[Name, Name]], BeforeValidator(_pairs)] | None = None

    @model_validator(mode="after")
    def _check(self) -> "MeshTable":
        if self.file is not None:
            if self.region is not None:
                raise ValueError(
                    "'region' does not go with 'file', whose own cell tags and names are the "
                    "regions. Tag the cells in the program that made the file, or draw the whole "
                    "domain here"
                )
            allowed = FILE_KEYS + SHARED_KEYS
            self._forbid("'file'", *(key for key in type(self).model_fields if key not in allowed))
            return self
        self._forbid("a generated mesh, only with 'file'", *FILE_KEYS)
        self._allow_one_of(*_OUTLINES)
        self._allow_one_of("cells", "size")
        if self.side == []:
            raise ValueError("'side' is empty. List the pieces of the outline")
        if self.kind in ("quad", "triangle"):
            self._forbid(f'kind = "{self.kind}", only with "voronoi"', *_OUTLINES[1:], "hole")
        else:
            self._forbid('kind = "voronoi", only with "quad" and "triangle"', "stretch")
        return self
