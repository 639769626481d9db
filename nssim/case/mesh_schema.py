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
    list_of,
    listed,
    one_or_two,
    plain,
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

RIVALS = [("cells", "size"), _OUTLINES]
"""Keys that exclude each other, so that `--set` of one drops the others."""

_CIRCLE = list_of(3, "[x, y, radius]")


def _is_list(value: Any) -> bool:
    return isinstance(plain(value), list | tuple)


def _pairs(value: Any) -> Any:
    """A list of pairs of names, of which a single one may stand alone."""
    value = plain(value)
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
    value = plain(value)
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
Names = Annotated[list[Name], BeforeValidator(listed)]


class SideTable(Table):
    name: Name | None = None
    line: Points | None = None
    arc: Annotated[Any, list_of(5, "[x, y, radius, from, to]")] | None = None
    curve: Curve | None = None

    @model_validator(mode="after")
    def _check(self) -> "SideTable":
        self._one_of("line", "arc", "curve", required=True)
        return self


class ShapeTable(Table):
    """The keys that shape and place a hole or a region.

    Both also name `Table` as a base, since the schema lists the keys of its direct subclasses.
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
        self._one_of(*_SHAPES, required=True)
        return self


class MeshRegionTable(ShapeTable, Table):
    """A [[mesh.region]]: a shape that is filled with cells."""

    name: Name
    rectangle: Rectangle | None = None

    @model_validator(mode="after")
    def _check(self) -> "MeshRegionTable":
        self._one_of("rectangle", *_SHAPES, required=True)
        return self


class LayerTable(Table):
    on: Names
    first: Value
    growth: Value | None = None

    @model_validator(mode="after")
    def _check(self) -> "LayerTable":
        if not self.on:
            raise ValueError("'on' is empty. Name a boundary")
        return self


class MeshTable(Table):
    file: Path | None = None
    curved: bool | None = None
    smooth: Names | None = None
    kind: Annotated[Literal["voronoi", "quad", "triangle"], Choice] | None = None
    rectangle: Rectangle | None = None
    polygon: Points | None = None
    circle: Circle | None = None
    side: Annotated[list[SideTable], BeforeValidator(listed)] | None = None
    cells: Annotated[Any, one_or_two("[nx, ny]")] | None = None
    size: Value | None = None
    stretch: Annotated[Any, one_or_two("[along x, along y]")] | None = None
    seed: Value | None = None
    hole: Annotated[list[HoleTable], BeforeValidator(listed)] | None = None
    region: Annotated[list[MeshRegionTable], BeforeValidator(listed)] | None = None
    layer: Annotated[list[LayerTable], BeforeValidator(listed)] | None = None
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
            self._without("'file'", *(key for key in type(self).model_fields if key not in allowed))
            return self
        self._without("a generated mesh, only with 'file'", *FILE_KEYS)
        self._one_of(*_OUTLINES)
        self._one_of("cells", "size")
        if self.side == []:
            raise ValueError("'side' is empty. List the pieces of the outline")
        if self.kind in ("quad", "triangle"):
            self._without(f'kind = "{self.kind}", only with "voronoi"', *_OUTLINES[1:], "hole")
        else:
            self._without('kind = "voronoi", only with "quad" and "triangle"', "stretch")
        return self
