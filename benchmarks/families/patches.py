"""Steady cases with patches of source, force and flux, whose answers are known without nssim."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from benchmarks.families.chance import power, rounded
from benchmarks.families.steady import Known

_WAVES = np.pi * np.arange(1, 1201)
_POINTS = 150
"""Along each side of the grid on which fields are compared."""


class Profile(NamedTuple):
    """A patch along one axis: its text, and its integrals against exp(i k x) for any k."""

    text: str
    transform: Callable[[Any], np.ndarray]


def _profile(chance: np.random.Generator, axis: str, length: float) -> Profile:
    """A step, a tent or a bell, well inside the length."""
    centre = rounded(length * chance.uniform(0.25, 0.75))
    width = rounded(length * power(chance, -3, -0.7))
    distance = f"abs({axis} - {centre})"
    shapes = {
        f"where({distance} < {width}, 1, 0)": lambda w: 2 * np.sinc(w / np.pi),
        f"max(0, 1 - {distance}/{width})": lambda w: np.sinc(w / (2 * np.pi)) ** 2,
        f"exp(-(5*({axis} - {centre})/{width})^2)": lambda w: (
            np.sqrt(np.pi) / 5 * np.exp(-((w / 10) ** 2))
        ),
    }
    text, shape = list(shapes.items())[chance.integers(len(shapes))]
    return Profile(text, lambda k: width * shape(k * width) * np.exp(1j * k * centre))


def _rectangle(chance: np.random.Generator) -> tuple[float, float, dict[str, Any]]:
    height = power(chance, -2.5, 0.5)
    length = rounded(height * chance.uniform(0.7, 2.5))
    meshes: list[dict[str, Any]] = [
        {},
        {"kind": "voronoi", "cells": 40},
        {"kind": "triangle", "cells": [5, 4]},
    ]
    return length, height, {"rectangle": [0, length, 0, height]} | meshes[chance.integers(3)]


def _middles(length: float) -> np.ndarray:
    return length * (np.arange(_POINTS) + 0.5) / _POINTS


def _grid(length: float, height: float) -> tuple[np.ndarray, np.ndarray]:
    points = (_middles(length)[:, None] + 1j * _middles(height)).ravel()
    return points, np.full(len(points), length * height / len(points))


def _conducting(mesh: dict[str, Any], **scalar: Any) -> dict[str, Any]:
    return {"mesh": mesh, "fluid": {"viscosity": 1e-6}, "scalar": {"T": scalar}}


def heated_plate(chance: np.random.Generator) -> Known:
    """A patch of source between two cold sides."""
    length, height, mesh = _rectangle(chance)
    along, across = _profile(chance, "x", length), _profile(chance, "y", height)
    diffusivity, level = power(chance, -7, -4), float(chance.choice([0, 300]))
    strength = rounded(10 * diffusivity / (along.transform(0) * across.transform(0)).real)
    k, m = _WAVES / length, np.append(0, _WAVES) / height
    modes = np.outer(along.transform(k).imag, across.transform(m).real * np.where(m, 2, 1))
    modes *= 2 * strength / (length * height * diffusivity * (k[:, None] ** 2 + m**2))
    field = np.sin(np.outer(_middles(length), k)) @ modes @ np.cos(np.outer(m, _middles(height)))
    tables = _conducting(
        mesh,
        diffusivity=diffusivity,
        source=f"{strength}*{along.text}*{across.text}",
        boundary={"left": level, "right": level},
    )
    heat = strength * (along.transform(0) * across.transform(0)).real
    total = ["T_flux_left", "T_flux_right"], heat
    return Known(tables, *_grid(length, height), {"T": level + field.ravel()}, total)


def heated_floor(chance: np.random.Generator) -> Known:
    """A patch of flux, or of the ambient value of a transfer, under a cold lid."""
    length, height, mesh = _rectangle(chance)
    patch = _profile(chance, "x", length)
    diffusivity, level = power(chance, -7, -4), float(chance.choice([0, 300]))
    strength = rounded(10 * diffusivity / patch.transform(0).real)
    transfer = rounded(diffusivity / height * power(chance, -1, 1)) * (chance.random() < 0.5)
    floor: dict[str, Any] = {"flux": f"{strength}*{patch.text}"}
    if transfer:
        floor = {"transfer": transfer, "ambient": f"{level} + {strength}/{transfer}*{patch.text}"}
    k, y = _WAVES[:, None] / length, _middles(height)
    shapes = np.exp(-k * y) - np.exp(-k * (2 * height - y))
    mirrored = np.exp(-2 * k * height)
    shapes /= diffusivity * k * (1 + mirrored) + transfer * (1 - mirrored)
    modes = 2 * strength / length * patch.transform(k).real * shapes
    slope = strength * patch.transform(0).real / length / (diffusivity + transfer * height)
    field = slope * (height - y) + np.cos(_middles(length)[:, None] * k.T) @ modes
    tables = _conducting(mesh, diffusivity=diffusivity, boundary={"top": level, "bottom": floor})
    total = ["T_flux_top"], diffusivity * slope * length
    return Known(tables, *_grid(length, height), {"T": level + field.ravel()}, total)


def heated_disc(chance: np.random.Generator) -> Known:
    """A round spot of source off the centre of a disc, by the method of images."""
    radius, diffusivity = power(chance, -2.5, 0.5), power(chance, -7, -4)
    x, y = (rounded(radius * share) for share in chance.uniform(-0.45, 0.45, 2))
    width = rounded(radius * power(chance, -3, -0.5))
    r, turns = _middles(0.9999 * radius), np.exp(1j * _middles(2 * np.pi))
    points, centre = np.outer(r, turns).ravel(), complex(x, y)
    squares = (np.abs(points - centre) / width) ** 2
    if chance.random() < 0.5:
        source = f"where(hypot(x - {x}, y - {y}) < {width}, 1, 0)"
        spread = np.where(squares < 1, squares - 1, np.log(squares))
    else:
        source = f"25*exp(-25*((x - {x})^2 + (y - {y})^2)/{width}^2)"
        spread = np.log(squares) + special.exp1(25 * squares)
    image = np.abs(radius**2 - points * centre.conjugate()) / (radius * width)
    tables = _conducting(
        {"circle": [0, 0, radius]},
        diffusivity=diffusivity,
        source=f"{diffusivity}/{width}^2*{source}",
        boundary={"rim": 0},
    )
    areas = r.repeat(_POINTS) * 2 * np.pi * radius / _POINTS**2
    total = ["T_flux_rim"], np.pi * diffusivity
    return Known(tables, points, areas, {"T": (2 * np.log(image) - spread) / 4}, total)


def pumped_channel(chance: np.random.Generator) -> Known:
    """A force along a periodic channel, on a layer of it or on a stretch of it.

    On a stretch, the pressure takes up all but its mean.
    """
    length, height, mesh = _rectangle(chance)
    nu, y = power(chance, -6, -3), _middles(height)
    on_layer = chance.random() < 0.5
    patch = _profile(chance, *(("y", height) if on_layer else ("x", length)))
    area = patch.transform(0).real * (length if on_layer else height)
    strength = rounded(power(chance, -1, 1.5) * nu**2 * length / (height**2 * area))
    u = strength * area / (length * height) * y * (height - y) / (2 * nu)
    if on_layer:
        k = _WAVES / height
        u = np.sin(np.outer(y, k)) @ (2 * strength * patch.transform(k).imag / (height * nu * k**2))
    tables = {
        "mesh": mesh | {"periodic": [["left", "right"]]},
        "fluid": {"viscosity": nu, "force": [f"{strength}*{patch.text}", 0]},
        "output": {"forces": ["top", "bottom"]},
    }
    total = ["force_x_top", "force_x_bottom"], strength * area
    return Known(tables, *_grid(length, height), {"velocity": np.tile(u, _POINTS)}, total)


FAMILIES = (heated_plate, heated_floor, heated_disc, pumped_channel)
