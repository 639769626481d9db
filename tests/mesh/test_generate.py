"""Voronoi meshes, grids and coarsened meshes: their tiling, sizes and quality."""

import numpy as np
import pytest
import shapely
from generating import along, cells_on, check_tiling, lengths, polygons, skyline, star
from helpers import estimate_cells
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from scipy.io import loadmat
from scipy.spatial import Delaunay, KDTree

from nssim.mesh.generate import Hole, coarsen, structured, voronoi
from nssim.mesh.generate.cells.diagram import VoronoiDiagram
from nssim.mesh.generate.domain import Domain
from nssim.mesh.generate.sizes.cones import Cones
from nssim.mesh.polygons import Mesh

SIDES = ["bottom", "right", "top", "left"]
ELL = np.array([[0, 0], [2, 0], [2, 1], [1, 1], [1, 2], [0, 2]], dtype=float)
CYLINDER = Hole("cylinder", (0.2, 0.2, 0.05), size=0.01)


def box(width=1.0, height=1.0, x=0.0, y=0.0):
    return np.array([[x, y], [x + width, y], [x + width, y + height], [x, y + height]])


def names(outline):
    return [f"side{n + 1}" for n in range(len(outline))]


def roundness(mesh):
    """Each cell's second moment over that of the regular hexagon of its area."""
    p = mesh.points[mesh.vertices] - mesh.centroids[mesh.corner_cell]
    q = p[mesh.next_corner]
    terms = (p[:, 0] * q[:, 1] - p[:, 1] * q[:, 0]) * (p * p + p * q + q * q).sum(axis=1) / 12
    return np.bincount(mesh.corner_cell, terms) / mesh.areas**2 / (5 / (18 * np.sqrt(3)))


def check(mesh, outline, holes=()):
    outline = np.asarray(outline, dtype=float)
    lost = sum(
        np.pi * h.circle[2] ** 2 if h.circle else shapely.Polygon(h.polygon).area for h in holes
    )
    check_tiling(mesh, shapely.Polygon(outline).area - lost, len(holes))
    for name, start, end in zip(names(outline), outline, np.roll(outline, -1, axis=0), strict=True):
        if (start == end).all():
            continue
        nodes = mesh.points[mesh.edges[mesh.boundaries[name]]].reshape(-1, 2)
        assert (nodes == start).all(axis=1).any()
        assert (nodes[:, start == end] == start[start == end]).all()
        assert (
            shapely.distance(shapely.points(nodes), shapely.LineString([start, end])).max() < 1e-12
        )
        assert lengths(mesh, mesh.boundaries[name]).sum() == pytest.approx(np.hypot(*(end - start)))
    for hole in holes:
        edges = mesh.boundaries[hole.name]
        if hole.circle:
            radii = np.hypot(*(mesh.points[mesh.edges[edges, 0]] - hole.circle[:2]).T)
            assert radii == pytest.approx(hole.circle[2], rel=1e-10)
        else:
            assert lengths(mesh, edges).sum() == pytest.approx(shapely.Polygon(hole.polygon).length)


def random_domain(seed):
    random = np.random.default_rng(seed)
    outline = (star if random.random() < 0.5 else skyline)(random, random.integers(3, 12))
    outline = outline[:: random.choice([-1, 1])]
    fluid, holes = shapely.Polygon(outline), []
    for number in range(random.integers(8)):
        centre = random.uniform(outline.min(axis=0), outline.max(axis=0))
        point = shapely.Point(centre)
        radius = fluid.boundary.distance(point) * random.choice([0.02, 0.5, 0.99])
        if fluid.contains(point) and radius > 1e-4:
            size = radius * random.uniform(0.2, 2) if random.random() < 0.5 else None
            if random.random() < 0.5:
                holes.append(Hole(f"hole{number}", (*centre, radius), size=size))
            else:
                shape = star(random, random.integers(3, 9)) * [1, random.choice([0.01, 1])]
                holes.append(Hole(f"hole{number}", polygon=centre + radius * shape, size=size))
            fluid = fluid.difference(point.buffer(1.005 * radius))
    return outline, holes


SEEDS = st.integers(0, 2**32)


@pytest.mark.validation
@settings(max_examples=60)
@given(SEEDS, st.sampled_from([1, 2, 3, 7, 30, 100, 400]))
def test_any_domain_is_tiled_by_the_asked_number_of_cells(seed, cells):
    outline, holes = random_domain(seed)
    assume(cells > 2 * len(holes))
    mesh = voronoi(outline, names(outline), holes, cells=cells, seed=seed)
    check(mesh, outline, holes)
    assert mesh.cells == cells


@pytest.mark.validation
@settings(max_examples=40)
@given(SEEDS, st.sampled_from([0.04, 0.1, 0.3, 10]))
def test_any_domain_is_tiled_at_any_size_and_can_be_coarsened(seed, size):
    outline, holes = random_domain(seed)
    mesh = voronoi(outline, names(outline), holes, size=size, seed=seed)
    check(mesh, outline, holes)
    assert mesh.cells == pytest.approx(estimate_cells(outline, holes, size), rel=0.2, abs=8)
    check_tiling(coarsen(mesh, 6), mesh.area, len(holes))


@pytest.mark.parametrize("cells", [1, 2, 3, 4, 50])
@pytest.mark.parametrize(
    "outline",
    [
        box(),
        box(1000, 1),
        ELL,
        [[0, 0], [1, 0], [1, 0.002]],
        [[0, 0], [0.5, 0], [1, 0], [1, 1], [0, 1], [0, 0]],
        [[0, 0], [0.5, 0], [0.5, 0.9], [0.500001, 0.9], [0.500001, 0], [1, 0], [1, 1], [0, 1]],
    ],
    ids=["square", "long", "ell", "needle", "straight angle, closed", "baffle"],
)
def test_awkward_outlines(outline, cells):
    mesh = voronoi(outline, names(outline), cells=cells)
    check(mesh, outline)
    assert mesh.cells == cells


def test_a_hole_needs_two_cells():
    mesh = voronoi(box(), names(box()), [CYLINDER], cells=1)
    check(mesh, box(), [CYLINDER])
    assert mesh.cells == 2
    assert "2 cells, not 1" in mesh.notes[0]


def test_cells_are_nearly_regular_hexagons_without_short_edges():
    mesh = voronoi(box(), SIDES, cells=512)
    assert roundness(mesh).mean() < 1.018  # Squares have 1.039.
    assert mesh.areas.std() < 0.07 * mesh.areas.mean()
    assert lengths(mesh).min() > 0.1 * mesh.h
    assert np.median(np.hypot(*np.diff(mesh.centroids, axis=0).T)) < 1.2 * mesh.h


def test_cells_are_as_good_as_polymeshers(shared):
    data = loadmat(shared / "meshes/paper/voronoi_512.mat")
    cells = [cell.ravel().astype(np.int64) - 1 for cell in data["elem"][:, 0]]
    theirs = Mesh(data["node"], np.cumsum([0, *map(len, cells)]), np.concatenate(cells))
    for seed in range(3):
        ours = voronoi(box(), SIDES, cells=512, seed=seed)
        assert roundness(ours) @ ours.areas**2 < roundness(theirs) @ theirs.areas**2


@pytest.mark.parametrize(
    ("outline", "holes"), [(ELL, []), (box(2, 2), [Hole("plate", polygon=box(1, 0.002, 0.5, 1))])]
)
def test_no_cell_wraps_round_a_corner(outline, holes):
    mesh = voronoi(outline, names(outline), holes, size=0.1)
    assert (shapely.area(shapely.convex_hull(polygons(mesh))) < 1.02 * mesh.areas).all()


@pytest.mark.parametrize(
    ("size", "holes", "expected"),
    [
        (0.04, [], lambda x, y: 0.04),
        (lambda x, y: 0.01 + 0.08 * x, [], lambda x, y: 0.01 + 0.08 * x),
        (
            lambda x, y: np.where(x < 0.3, 0.02, 9),
            [],
            lambda x, y: 0.02 + 0.25 * np.maximum(x - 0.3, 0),
        ),
        (
            0.05,
            [Hole("hole", (0.5, 0.5, 0.1), size=0.005)],
            lambda x, y: np.minimum(0.05, 0.005 + 0.25 * (np.hypot(x - 0.5, y - 0.5) - 0.1)),
        ),
    ],
    ids=["constant", "linear", "jump", "hole"],
)
def test_widths_follow_the_size(size, holes, expected):
    mesh = voronoi(box(), SIDES, holes, size=size)
    ratios = np.sqrt(mesh.areas) / expected(*mesh.centroids.T)
    assert np.median(ratios) == pytest.approx(1, abs=0.07)
    assert 0.7 < ratios.min() < ratios.max() < 1.35


def test_a_count_of_cells_keeps_the_size_at_a_hole():
    mesh = voronoi(box(2.2, 0.41), SIDES, [CYLINDER], cells=500)
    beside = mesh.corner_cell[mesh.edge_corner[mesh.boundaries["cylinder"]]]
    assert mesh.cells == 500
    assert np.sqrt(mesh.areas[beside]) == pytest.approx(0.01, rel=0.1)
    assert not mesh.notes
    assert "too few" in voronoi(box(2.2, 0.41), SIDES, [CYLINDER], cells=100).notes[0]


@pytest.mark.parametrize(
    ("radius", "size"), [(0.05, 0.004), (0.05, 0.012), (0.05, None), (1e-6, None)]
)
def test_a_circle_has_equal_arcs_and_is_ringed_by_equal_cells(radius, size):
    hole = Hole("cylinder", (0.2, 0.2, radius), size=size)
    mesh = voronoi(box(2.2, 0.41), SIDES, [hole], size=0.08)
    edges = mesh.boundaries["cylinder"]
    assert np.hypot(*(along(mesh, "cylinder") - 0.2).T) == pytest.approx(radius, rel=1e-10, abs=0)
    assert len(edges) % 4 == 0
    assert lengths(mesh, edges) == pytest.approx(2 * np.pi * radius / len(edges), rel=1e-8, abs=0)
    nodes = (mesh.points[mesh.edges[edges, 0]] - 0.2) / radius
    for mirror in ([1, -1], [-1, 1]):
        assert KDTree(nodes).query(nodes * mirror)[0].max() < 1e-9
    ring = cells_on(mesh, "cylinder")
    assert len(np.unique(ring)) == len(edges) >= 12
    if size:
        assert mesh.areas[ring] == pytest.approx(mesh.areas[ring].mean(), rel=1e-4)


def test_the_seed_decides_the_mesh():
    first, again, other = (
        voronoi(box(), SIDES, [CYLINDER], cells=400, seed=seed) for seed in (1, 1, 2)
    )
    assert np.array_equal(first.points, again.points)
    assert np.array_equal(first.vertices, again.vertices)
    assert not np.allclose(first.centroids, other.centroids, atol=1e-3)


@pytest.mark.parametrize(("scale", "shift"), [(1e-4, 0), (1e3, 0), (1, 1e6), (1e3, -4e6)])
@pytest.mark.parametrize("counted", [True, False])
def test_units_and_position_change_nothing(scale, shift, counted):
    def build(scale, shift):
        holes = [
            Hole(
                "round", (0.2 * scale + shift, 0.2 * scale + shift, 0.05 * scale), size=0.01 * scale
            ),
            Hole("square", polygon=box(0.1, 0.1, 1, 0.1) * scale + shift),
        ]
        amount = (
            {"cells": 600} if counted else {"size": lambda x, y: 0.04 * scale + 0.02 * (x - shift)}
        )
        return voronoi(box(2.2, 0.41) * scale + shift, SIDES, holes, **amount)

    plain, moved = build(1, 0), build(scale, shift)
    assert np.array_equal(plain.vertices, moved.vertices)
    assert np.abs((moved.points - shift) / scale - plain.points).max() < 1e-9


def test_the_triangulation_is_qhulls():
    pairs = np.random.default_rng(0).uniform(-0.5, 0.5, (500, 2))
    diagram = VoronoiDiagram(pairs @ [1, 1j], Domain(box(), []).boundary())
    diagram.update()
    theirs = Delaunay(np.column_stack([diagram.seeds.real, diagram.seeds.imag])).simplices
    assert set(map(frozenset, diagram.tail.reshape(-1, 3))) == set(map(frozenset, theirs))


def test_cones_give_the_least_over_all_segments():
    random = np.random.default_rng(0)
    segments, heights = random.uniform(-0.5, 0.5, (37, 2, 2)), random.uniform(0, 0.05, 37)
    points = random.uniform(-0.5, 0.5, (200, 2))
    distances = shapely.distance(shapely.points(points)[:, None], shapely.linestrings(segments))
    cones = Cones(*(segments @ [1, 1j]).T, heights, 0.25)
    assert cones(points @ [1, 1j]) == pytest.approx((heights + 0.25 * distances).min(axis=1))


@pytest.mark.parametrize("triangles", [False, True])
def test_structured(triangles):
    mesh = structured((0.1, 0.7, -1, 1), (8, 3), triangles=triangles, stretch=0.8)
    check_tiling(mesh, 1.2, 0)
    assert mesh.cells == (48 if triangles else 24)
    s = np.arange(9) / 8
    assert np.unique(mesh.points[:, 0]) == pytest.approx(
        0.1 + 0.6 * (s - 0.8 * np.sin(2 * np.pi * s) / (2 * np.pi))
    )
    for name, axis, value in [
        ("left", 0, 0.1),
        ("right", 0, 0.7),
        ("bottom", 1, -1),
        ("top", 1, 1),
    ]:
        assert (mesh.points[mesh.edges[mesh.boundaries[name]], axis] == value).all()


@pytest.mark.parametrize(
    "build",
    [
        lambda: structured((0, 1, 0, 1), (48, 48), triangles=False, stretch=0.8),
        lambda: structured((5, 7, 0, 1), (48, 24), triangles=True),
        lambda: voronoi(
            box(2.2, 0.41), SIDES, [Hole("cylinder", (0.2, 0.2, 0.05), size=0.002)], cells=3000
        ),
    ],
    ids=["quads", "triangles", "cylinder"],
)
def test_coarsening_keeps_domain_labels_and_grading(build):
    fine = build()
    coarse = coarsen(fine, 8)
    check_tiling(coarse, fine.area, fine.holes)
    assert coarse.cells == pytest.approx(fine.cells / 8, rel=0.03)
    for name, edges in fine.boundaries.items():
        assert lengths(coarse, coarse.boundaries[name]).sum() == pytest.approx(
            lengths(fine, edges).sum()
        )
    assert len(coarse.boundaries["top"]) < 0.7 * len(fine.boundaries["top"])
    gathered = np.bincount(KDTree(coarse.centroids).query(fine.centroids)[1])
    assert 4 <= np.quantile(gathered, 0.05) <= np.quantile(gathered, 0.95) <= 13


def test_coarsening_keeps_a_label_that_covers_part_of_a_side():
    fine = structured((0, 1, 0, 1), (20, 20), triangles=False)
    coarse = coarsen(fine.with_labels({**fine.labels, "slot": fine.labels["bottom"][3:5]}), 8)
    x = coarse.points[coarse.edges[coarse.boundaries["slot"]], 0]
    assert (x.min(), x.max()) == (0.15, 0.25)
    assert np.isin(coarse.boundaries["slot"], coarse.boundaries["bottom"]).all()


def test_a_wall_of_no_thickness_is_not_coarsened():
    grid = structured((0, 1, 0, 1), (4, 4), triangles=False)
    vertices = grid.vertices.copy()
    vertices[(vertices == 2) & (grid.corner_cell == 2)] = len(grid.points)
    assert (
        coarsen(Mesh(np.vstack([grid.points, grid.points[2]]), grid.offsets, vertices), 4) is None
    )
