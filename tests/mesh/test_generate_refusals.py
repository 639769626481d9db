"""The mesh generators refuse bad shapes and sizes, and say why."""

import re

import numpy as np
import pytest
from helpers import estimate_cells

from nssim.mesh.generate import Hole, structured, voronoi
from nssim.support.errors import InputError

SQUARE = np.array([[0, 0], [1, 0], [1, 1], [0, 1]], dtype=float)
NAMES = "abcdefgh"
BOW = [[0.2, 0.2], [0.4, 0.4], [0.4, 0.2], [0.2, 0.4]]


def refused(*words):
    return pytest.raises(InputError, match=".*".join(map(re.escape, words)))


@pytest.mark.parametrize(
    ("outline", "words"),
    [
        (BOW, "crosses or touches itself near (0.3, 0.3)"),
        ([[0, 0], [2, 0], [2, 2], [1, 0], [0, 2]], "touches itself near (1, 0)"),
        ([[0, 0], [1, 1], [2, 2]], "no area"),
        ([[1, 1]] * 3, "no area"),
        ([[0, 0], [1, 0]], "three finite points"),
        ([[0, 0], [1, 0], [np.nan, 1]], "three finite points"),
        ([[0, 0], [1, 0], [1]], "three finite points"),
    ],
)
def test_bad_outlines(outline, words):
    with refused("mesh.polygon", words):
        voronoi(outline, NAMES, cells=10)


@pytest.mark.parametrize(
    ("hole", "words"),
    [
        ({"circle": (0.9, 0.5, 0.2)}, "crosses or touches the outline"),
        ({"circle": (0.9, 0.5, 0.1)}, "crosses or touches the outline"),
        ({"circle": (3, 0.5, 0.1)}, "lies outside"),
        ({"polygon": 3 * SQUARE - 1}, "the outline"),
        ({"polygon": 0.1 * SQUARE}, "crosses or touches the outline"),
        ({"circle": (0.7, 0.5, 0.1)}, "overlaps or touches mesh.hole[1] ('first')"),
        ({"circle": (0.5, 0.5, 0.01)}, "overlaps or touches mesh.hole[1]"),
        ({"polygon": 0.6 * SQUARE + 0.2}, "overlaps or touches mesh.hole[1]"),
        ({"polygon": BOW}, "crosses or touches itself"),
        ({"circle": (0.2, 0.2, 0)}, "positive radius"),
        ({"circle": (0.2, 0.2, 1e-20)}, "too small"),
        ({"circle": (0.2, 0.2, 0.1), "size": -1}, "positive, finite"),
        ({"circle": (0.2, 0.2, 0.1), "size": 1e-8}, "above the limit"),
        ({}, "either circle or polygon"),
    ],
)
def test_bad_holes(hole, words):
    with refused("mesh.hole[2] ('second')", words):
        voronoi(SQUARE, NAMES, [Hole("first", (0.5, 0.5, 0.1)), Hole("second", **hole)], size=0.1)


@pytest.mark.parametrize(
    ("amount", "key", "words"),
    [
        ({"size": 0}, "mesh.size", "positive and finite"),
        ({"size": np.inf}, "mesh.size", "positive and finite"),
        ({"size": lambda x, y: x - 0.5}, "mesh.size", "positive and finite"),
        ({"size": lambda x, y: np.sqrt(np.hypot(x - 0.5, y - 0.5) - 0.1)}, "mesh.size", "nan at"),
        ({"size": lambda x, y: 0.2 * np.hypot(x - 0.31, y - 0.47)}, "mesh.size", "falls to"),
        ({"size": 1e-5}, "mesh.size", "above the limit"),
        ({"size": 1e-300}, "mesh.size", "above the limit"),
        ({"size": lambda x, y: 1e-5 * (1 + x)}, "mesh.size", "above the limit"),
        ({"size": lambda x, y: 1e-9 + 0.2 * y}, "mesh.size", "above the limit"),
        ({"cells": 0}, "mesh.cells", "whole number"),
        ({"cells": 10**9}, "mesh.cells", "whole number"),
        ({"cells": 5, "seed": -1}, "mesh.seed", "whole number"),
        ({}, "mesh.cells", "exactly one"),
    ],
)
def test_bad_amounts(amount, key, words):
    with refused(key, words):
        voronoi(SQUARE, NAMES, **amount)


def test_the_size_matters_only_in_the_fluid():
    holes = [Hole("hole", (0.5, 0.5, 0.2))]
    mesh = voronoi(SQUARE, NAMES, holes, size=lambda x, y: 0.2 * (np.hypot(x - 0.5, y - 0.5) - 0.1))
    assert mesh.holes == 1


@pytest.mark.parametrize(
    ("holes", "size", "exact"),
    [
        ([], 1e-5, 1e10),
        ([], lambda x, y: 1e-5 * (1 + x), 0.5e10),
        ([], lambda x, y: 1e-7 + 0.2 * y, 1 / (0.2 * 1e-7)),
        ([Hole("hole", (0.5, 0.5, 0.1), size=1e-7)], 0.1, 0.2 * np.pi / (0.25 * 1e-7)),
    ],
)
def test_estimates_of_meshes_too_large_to_make(holes, size, exact):
    assert estimate_cells(SQUARE, holes, size) == pytest.approx(exact, rel=0.3)


@pytest.mark.parametrize(
    ("rectangle", "cells", "stretch", "key"),
    [
        ((1, 0, 0, 1), (2, 2), 0, "mesh.rectangle"),
        ((0, np.inf, 0, 1), (2, 2), 0, "mesh.rectangle"),
        ((0, 1, 0, 1), (0, 2), 0, "mesh.cells"),
        ((0, 1, 0, 1), (10**5, 10**5), 0, "mesh.cells"),
        ((1e15, 1e15 + 1, 0, 1), (100, 2), 0, "mesh.cells"),
        ((0, 1, 0, 1), (2, 2), 1.5, "mesh.stretch"),
    ],
)
def test_bad_grids(rectangle, cells, stretch, key):
    with refused(key):
        structured(rectangle, cells, triangles=False, stretch=stretch)
