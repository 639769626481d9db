"""Seeded layouts of regions, with their areas from Shapely."""

import numpy as np
import shapely
from generating import star

_CHORDS_A_QUARTER = 2048
"""The polygon for a circle then lacks 1e-7 of its area."""


def _disc(x, y, radius):
    return shapely.Point(x, y).buffer(radius, quad_segs=_CHORDS_A_QUARTER)


def layout(seed):
    """A [mesh] table, its area and those of its regions.

    With an even seed, all lengths are tenths, so that outlines often touch or coincide.
    """
    random = np.random.default_rng(seed)

    def numbers(low, high, count):
        values = random.uniform(low, high, count)
        return (values if seed % 2 else values.round(1)).tolist()

    table = {"cells": int(random.integers(20, 200))} if seed % 3 else {"size": 0.2}
    domain = shapely.box(0, 0, 1, 1)
    if random.random() < 0.25:
        table["circle"] = [0.5, 0.5, 0.5]
        domain = _disc(0.5, 0.5, 0.5)
    elif random.random() < 0.25:
        table["periodic"] = ["left", "right"]
    if random.random() < 0.4:
        circle = [*numbers(0.4, 0.6, 2), *numbers(0.1, 0.2, 1)]
        table["hole"] = [{"circle": circle}]
        domain -= _disc(*circle)

    regions, shown = [], {}
    for _ in range(random.integers(1, 5)):
        name, kind = str(random.choice(list("abc"))), random.random()
        if kind < 0.4:
            x, y, width, height = *numbers(-0.1, 0.8, 2), *numbers(0.06, 0.6, 2)
            keys = {"rectangle": [x, x + width, y, y + height]}
            shape = shapely.box(x, y, x + width, y + height)
        elif kind < 0.8:
            keys = {"circle": [*numbers(0, 1, 2), *numbers(0.06, 0.5, 1)]}
            shape = _disc(*keys["circle"])
        else:
            corners = 0.4 * star(random, random.integers(4, 8)) + numbers(0.2, 0.8, 2)
            keys, shape = {"polygon": corners.tolist()}, shapely.Polygon(corners)
        regions.append({"name": name} | keys)
        shown = {other: part - shape for other, part in shown.items()}
        shown[name] = shown.get(name, shapely.Polygon()) | (shape & domain)
    return (
        table | {"region": regions},
        domain.area,
        {name: part.area for name, part in shown.items()},
    )
