"""The keys of a case's [mesh] table."""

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
    one_or_pair,
    plain,
)

FILE_KEYS = ("file",)
"""The keys that go with a mesh file only."""

SHARED_KEYS = ("periodic",)
"""The keys that go with any mesh. Those in neither list describe a mesh to generate."""

RIVALS = [("cells", "size"), ("rectangle", "polygon")]
"""Keys that exclude each other, so that `--set` of one drops the others."""


def _pairs(value: Any) -> Any:
    """A list of pairs of names, of which a single one may stand alone."""
    value = plain(value)
    if isinstance(value, list | tuple):
        alone = len(value) == 2 and all(isinstance(name, str | int) for name in value)
        pairs = [value] if alone else value
        if all(isinstance(pair, list | tuple) and len(pair) == 2 for pair in pairs):
            return pairs
    raise ValueError('must be pairs of boundaries, as in [["left", "right"], ["bottom", "top"]]')


class HoleTable(Table):
    name: Name | None = None
    circle: Annotated[Any, list_of(3, "[x, y, radius]")] | None = None
    polygon: Points | None = None
    size: Value | None = None

    @model_validator(mode="after")
    def _check(self) -> "HoleTable":
        self._one_of("circle", "polygon", required=True)
        return self


class MeshTable(Table):
    file: Path | None = None
    kind: Annotated[Literal["voronoi", "quad", "triangle"], Choice] | None = None
    rectangle: Annotated[Any, list_of(4, "[x0, x1, y0, y1]")] | None = None
    polygon: Points | None = None
    cells: Annotated[Any, BeforeValidator(one_or_pair)] | None = None
    size: Value | None = None
    stretch: Value | None = None
    seed: Value | None = None
    hole: Annotated[list[HoleTable], BeforeValidator(listed)] | None = None
    periodic: Annotated[list[tuple[Name, Name]], BeforeValidator(_pairs)] | None = None

    @model_validator(mode="after")
    def _check(self) -> "MeshTable":
        if self.file is not None:
            allowed = FILE_KEYS + SHARED_KEYS
            self._without("'file'", *(key for key in type(self).model_fields if key not in allowed))
            return self
        self._one_of("rectangle", "polygon")
        self._one_of("cells", "size", "file", required=True)
        if self.kind in ("quad", "triangle"):
            self._without(f'kind = "{self.kind}", only with "voronoi"', "polygon", "hole")
        else:
            self._without('kind = "voronoi", only with "quad" and "triangle"', "stretch")
        return self
