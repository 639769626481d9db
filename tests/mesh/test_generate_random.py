"""Random outlines, holes and layers, in any units and anywhere, must give a valid mesh."""

import numpy as np
import pytest
import shapely
from generating import BOTH_WAYS, check_tiling, meshed, skyline, star
from hypothesis import given, settings
from hypothesis import strategies as st

from nssim.mesh.generate import coarsen
from nssim.mesh.periodic import twin_edges

SEEDS = st.integers(0, 2**32)


class Shapes:
    """Draws a domain of about unit size, writes it in other units, and adds up its area."""

    def __init__(self, seed):
        self.random = np.random.default_rng(seed)
        self.scale = 10.0 ** self.random.choice([-6, -3, 0, 3])
        self.shift = self.scale * self.random.choice([0, 0, 7, -1e4])
        self.area = 0.0
        self.room = None

    def placed(self, points):
        return (self.shift + self.scale * np.asarray(points)).tolist()

    def circle(self, centre, radius):
        return [*self.placed(centre), self.scale * radius]

    def blob(self):
        """A wavy closed curve within the unit circle, and its area."""
        lobes = self.random.integers(2, 7)
        depth = self.random.uniform(0, 0.35)
        sense = self.random.choice([-1, 1])

        def curve(s):
            radii = 1 - depth + depth * np.cos(2 * np.pi * lobes * s + 1)
            return radii * np.exp(2j * np.pi * sense * s)

        return curve, np.pi * ((1 - depth) ** 2 + depth**2 / 2)

    def outline(self, kind):
        """The keys of an outline, and the names of its sides."""
        random = self.random
        if kind == "periodic":
            self.room = shapely.box(0, 0, 1.5, 1)
            self.area = 1.5
            pairs = BOTH_WAYS[: random.integers(1, 3)]
            names = ["bottom", "top"] if len(pairs) == 1 else []
            return {"rectangle": self.placed([0, 1.5, 0, 1]), "periodic": pairs}, names
        if kind == "circle":
            self.room = shapely.Point(0, 0).buffer(1)
            self.area = np.pi
            return {"circle": self.circle((0, 0), 1)}, ["rim"]
        if kind == "blob":
            curve, self.area = self.blob()
            drawn = curve(np.arange(500) / 500)
            self.room = shapely.Polygon(np.column_stack([drawn.real, drawn.imag])).buffer(-2e-3)
            formulas = [
                lambda s: self.shift + self.scale * curve(s).real,
                lambda s: self.shift + self.scale * curve(s).imag,
            ]
            return {"side": [{"name": "wall", "curve": formulas}]}, ["wall"]
        if kind == "bullet":
            half = random.uniform(0.1, 0.6)
            self.room = shapely.box(-1, -half, 0, half)
            self.area = 2 * half + np.pi * half**2 / 2
            corners = [[0, half], [-1, half], [-1, -half], [0, -half]]
            sides = [
                {"name": "nose", "arc": [*self.circle((0, 0), half), -90, 90]},
                {"name": "body", "line": self.placed(corners[:2])},
                {"name": "base", "line": self.placed(corners[1:3])},
                {"name": "body", "line": self.placed(corners[2:])},
            ]
            return {"side": sides[:: random.choice([-1, 1])]}, ["nose", "body", "base"]
        vertices = (star if kind == "star" else skyline)(random, random.integers(3, 9))
        vertices = vertices[(vertices != np.roll(vertices, 1, axis=0)).any(axis=1)]
        self.room = shapely.Polygon(vertices)
        self.area = self.room.area
        return {"polygon": self.placed(vertices)}, [f"side{n + 1}" for n in range(len(vertices))]

    def holes(self):
        random = self.random
        holes = []
        for _ in range(random.integers(4)):
            centre = random.uniform(self.room.bounds[:2], self.room.bounds[2:])
            point = shapely.Point(centre)
            radius = self.room.boundary.distance(point) * random.choice([0.1, 0.6, 0.97])
            if not self.room.contains(point) or radius < 1e-3:
                continue
            self.room = self.room.difference(point.buffer(1.01 * radius))
            hole, area = self.unit_hole()
            self.area -= area * radius**2
            hole |= {"scale": self.scale * radius, "rotate": random.uniform(-400, 400)}
            holes.append(hole | {"at": self.placed(centre)})
        return holes

    def unit_hole(self):
        kind = self.random.choice(["circle", "blob", "drop", "star"])
        if kind == "circle":
            return {"circle": [0, 0, 1]}, np.pi
        if kind == "drop":
            return {"curve": ["cos(2*pi*s)", "0.3*sin(2*pi*s)*sin(pi*s)"]}, 0.3 * 32 / 15
        if kind == "star":
            vertices = star(self.random, self.random.integers(3, 7))
            return {"polygon": vertices}, shapely.Polygon(vertices).area
        curve, area = self.blob()
        return {"curve": [lambda s: curve(s).real, lambda s: curve(s).imag]}, area


def random_table(seed):
    """A [mesh] table, and the area that it describes."""
    shapes = Shapes(seed)
    random = shapes.random
    kind = random.choice(["periodic", "circle", "blob", "bullet", "star", "skyline"])
    table, names = shapes.outline(kind)
    table["hole"] = shapes.holes()
    names += [f"hole{n + 1}" for n in range(len(table["hole"]))]
    table["layer"] = [
        {
            "on": name,
            "first": shapes.scale * random.choice([1e-4, 3e-3, 0.05]),
            "growth": random.choice([1.3, 2.5]),
        }
        for name in names
        if random.random() < seed % 3 / 2
    ]
    if random.random() < 0.7:
        table["size"] = shapes.scale * random.choice([0.1, 0.3, 10])
    else:
        table["cells"] = random.choice([8, 40, 200])
    return table, shapes.area * shapes.scale**2


def check_random_domain(seed):
    table, area = random_table(seed)
    mesh = meshed(**table)
    check_tiling(mesh, area, len(table["hole"]), tolerance=1e-5)
    pairs = table.get("periodic", ())
    coarse = coarsen(mesh, 5, pairs)
    check_tiling(coarse, mesh.area, mesh.holes, tolerance=1e-4)
    for pair in pairs:
        assert len(twin_edges(coarse, *pair))


@settings(max_examples=8)
@given(SEEDS)
def test_a_few_random_domains(seed):
    check_random_domain(seed)


@pytest.mark.validation
@settings(max_examples=40)
@given(SEEDS)
def test_many_random_domains(seed):
    check_random_domain(seed)
