"""The fields that can be drawn: their names, their labels, and their values at points."""

from functools import cached_property

import numpy as np

from nssim.post.exact import exact_fields
from nssim.post.flow import interpolate_from_vertices, speed_of
from nssim.post.plots.colours import INDICATOR
from nssim.post.plots.mirror import fold_into_half, is_odd
from nssim.post.plots.text import escape_mathtext
from nssim.post.stored import StoredRun
from nssim.support.arrays import Bools, Floats
from nssim.support.errors import InputError

_WORDS = {"p": "pressure", "stream_function": "stream", INDICATOR: "indicator"}
"""The word that `--field` takes for a variable, where that is not its name."""


def field_words(result: StoredRun) -> dict[str, str]:
    """Maps the user's word for each field of a run to the name of its variable."""
    names = ["speed", *result._long_names, *result._node_or_face_fields]
    return {_WORDS.get(name, name): name for name in names}


def label_of(result: StoredRun, name: str) -> str:
    if name == INDICATOR:
        return "error indicator"
    if name in result._node_or_face_fields:
        return escape_mathtext(result.fields[name].attrs.get("long_name", name))
    return escape_mathtext(result._long_names.get(name, name))


def heading(result: StoredRun, index: int | None = None) -> str:
    parts = [result.fields.attrs.get("title", result.path.name)]
    if "converged" in result.fields:
        parts += [] if result.fields["converged"].values.all() else ["NOT CONVERGED"]
    elif index is not None:
        parts.append(f"t = {result.fields['time'].values[index]:.6g}")
    return ", ".join(parts)


class Samples:
    """The fields at fixed points, NaN outside the mesh. The snapshot last used is cached.

    Points beyond an axis get the values of a cut through the whole body.
    """

    def __init__(self, result: StoredRun, x: Floats, y: Floats) -> None:
        self._result = result
        self._shape = x.shape
        self._x, self._y, self._signs = fold_into_half(result._case.axis, x.ravel(), y.ravel())
        self._located = result._locator.locate(self._x, self._y)
        self._index: int | None = None
        self._values: dict[str, Floats] = {}

    @property
    def any_in_mesh(self) -> bool:
        """Whether any of the points lies in the mesh."""
        return bool(len(self._located.points))

    def _mean_over_cells(self, values: Floats) -> Floats:
        return self._located.mean(values).reshape(self._shape)

    def of_cells(self, values: Floats) -> Floats:
        """Sample a field that is constant in each cell."""
        return self._mean_over_cells(values[self._located.cells])

    @cached_property
    def in_solid(self) -> Bools:
        return self.of_cells(self._result._is_solid.astype(float)) > 1 - 1e-9

    def _other_field(self, name: str, index: int) -> Floats:
        result = self._result
        stored = result.fields[name][index].values
        if result._node_or_face_fields[name] == "face":
            return self.of_cells(stored)
        points = np.column_stack([self._x, self._y])[self._located.points]
        values = interpolate_from_vertices(result._mesh, stored, self._located.cells, points)
        return self._mean_over_cells(values)

    def _with_mirror_signs(self, name: str, values: Floats) -> Floats:
        signs = self._signs if is_odd(name, self._result._case.axis) else 1.0
        return (signs * values.ravel()).reshape(self._shape)

    def computed(self, name: str, index: int) -> Floats:
        if index != self._index:
            self._index = index
            self._values = self._result._snapshot_flow(index).at(self._located)
            self._values["speed"] = speed_of(self._values, has_swirl=self._result._has_swirl)
        if name not in self._values:
            self._values[name] = self._other_field(name, index)
        return self._with_mirror_signs(name, self._values[name])

    def exact(self, name: str, index: int) -> Floats:
        fields = exact_fields(self._result, index, self._x, self._y)
        if name not in fields:
            word = _WORDS.get(name, name)
            raise InputError(f"--exact: the case gives no exact {word}. Choose another --field.")
        return self._with_mirror_signs(name, fields[name])
