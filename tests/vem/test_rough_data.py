"""Integrals of data that jump or are narrow, against closed forms."""

import numpy as np
import pytest
from curved_meshes import disc, graded_grid, random_voronoi, wavy_comb
from helpers import cavity

import nssim
from nssim.case import features
from nssim.case.scope import Scope
from nssim.support.numerics.interval import gauss
from nssim.vem.data import moments
from nssim.vem.rough_data import CellDomain, EdgeDomain, RoughData
from nssim.vem.space import Space, along_edges

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

R = "hypot(x - 0.41, y - 0.47)"
SPOTS = {
    "where(abs(x - 0.41) < 0.011 and abs(y - 0.47) < 0.2, 1, 0)": 0.022 * 0.4,
    f"where({R} < 0.23, 1, 0)": np.pi * 0.23**2,
    f"({R} < 0.2) + 1e10*({R} < 1e-6)": np.pi * 0.05,
    f"({R} - 0.2)^2 < 1e-6": 2 * np.pi * 0.2 * 2e-3,
    f"where({R} < 0.1, 0.01 - {R}^2, 0)": np.pi * 1e-4 / 2,
    f"max(0, 1 - {R}/0.01)": np.pi * 1e-4 / 3,
    "exp(-((x - 0.41)^2 + (y - 0.47)^2)/1e-8)": np.pi * 1e-8,
    "10^(-((x - 0.41)^2 + (y - 0.47)^2)/1e-5)": np.pi * 1e-5 / np.log(10),
    f"1/cosh({R}/1e-3)^2": 2 * np.pi * 1e-6 * np.log(2),
    f"(1 - tanh(({R} - 0.2)/1e-3))/2": np.pi * (0.04 + np.pi**2 * 1e-6 / 12),
    "1/(1 + ((x - 0.41)^2 + (y - 0.47)^2)/1e-6)^3": np.pi * 1e-6 / 2,
}
"""Functions and their integrals. Each is symmetric about (0.41, 0.47)."""

GRID = np.linspace(0, 1, 6)


def function(text, **tables):
    return Scope(nssim.Case(**cavity(), tables=tables or None)).function(text, "data")


def totals(space, data, time=0.0):
    """The integrals of the data times 1, x and y, and the uncertainty of the first."""
    correction = CellDomain(space, space.order).correction(data, time)
    means = moments(space, data(space.rule.x, space.rule.y, time), 1) + correction.moments[:, :3]
    shifts = np.linalg.solve(space.cells.frames, means[:, 1:, None])[..., 0]
    firsts = shifts + means[:, :1] * space.mesh.centroids
    return space.mesh.areas @ np.hstack([means[:, :1], firsts]), correction.uncertainty.sum()


@pytest.mark.parametrize("mesh", [lambda: random_voronoi(20), wavy_comb], ids=["voronoi", "curved"])
def test_patches_have_their_totals_and_their_centres(mesh):
    space = Space(mesh(), 3)
    for text, total in SPOTS.items():
        found, uncertainty = totals(space, function(text))
        np.testing.assert_allclose(found / total, [1, 0.41, 0.47], rtol=1e-6, err_msg=text)
        assert uncertainty < 1e-4 * total, text


def test_in_sheared_slivers_the_uncertainty_covers_the_error():
    space = Space(graded_grid(GRID[::5], np.linspace(0, 1, 21), triangles=True), 3)
    for text, total in list(SPOTS.items())[:4]:
        found, uncertainty = totals(space, function(text))
        assert abs(found[0] - total) < min(1e-4 * total, 1e-7 * total + uncertainty), text


def test_a_sum_of_patches_is_the_same_when_searched_in_bands(monkeypatch):
    discs = [f"(hypot(x - {n / 7}, y - {n * 3 % 7 / 7}) < 0.01)" for n in range(1, 7)]
    space, data = Space(random_voronoi(10), 2), function(" + ".join(discs))
    whole = totals(space, data)[0]
    monkeypatch.setattr(features, "_MOST_BOUNDS", 200_000)
    assert totals(space, data)[0].tolist() == whole.tolist()
    assert whole[0] == pytest.approx(6e-4 * np.pi, rel=1e-6)


def test_a_narrow_peak_in_a_table_has_its_total(tmp_path):
    """The curve through these rows is made of smoothsteps, which have the areas of their chords."""
    (tmp_path / "f.csv").write_text("0,1\n0.4312,1\n0.4313,900\n0.4316,900\n0.4318,1\n1,1\n")
    found, _ = totals(Space(random_voronoi(20), 2), function("f(x)", f=tmp_path / "f.csv"))
    assert found[0] == pytest.approx(1 + 899 * 4.5e-4, rel=1e-5)


def test_the_uncertainty_covers_data_that_cannot_be_integrated():
    found, uncertainty = totals(Space(random_voronoi(10), 2), function("sin(1e6*x) > 0.5"))
    assert abs(found[0] - 1 / 3) < uncertainty


def test_a_patch_without_a_value_is_refused_though_no_fixed_point_lies_in_it():
    with pytest.raises(nssim.InputError, match=r"data: is not finite at x = 0.4"):
        totals(Space(random_voronoi(10), 2), function(f"where({R} < 1e-3, log(-x), 0)"))


def test_an_arc_of_a_curved_boundary_has_its_length():
    mesh, usual = disc(12), gauss(8)
    edges = mesh.boundary_edges
    data = function("x > cos(0.01) or y > 0.5")
    lengths = usual[1] * np.linalg.norm(mesh.at_order(5).normals_on(edges, usual[0]), axis=2)
    total = (lengths * data(*along_edges(mesh, edges, usual[0]))).sum()
    total += EdgeDomain(mesh, 5, edges, usual).correction(data, 0.0).moments.sum()
    assert total == pytest.approx(0.02 + 2 * np.pi / 3, rel=1e-6)


@pytest.mark.parametrize(
    "text",
    [
        "x^5*y - 1/(2 + x)",
        "sin(2*pi*x)*cos(2*pi*y)*exp(-t) + tanh(3*x)",
        "sin(5*(x - 2*t))*exp(y)",
        "exp(-10*((x - 0.5)^2 + (y - 0.5)^2))*sqrt(1 + x)",
        "where(x < 0.4, 1, 0)*abs(y - 0.6)",
        "where(x > 2, sin(1000*x), t)",
    ],
)
def test_data_that_are_smooth_in_each_cell_need_no_correction(text):
    assert not RoughData(CellDomain(Space(graded_grid(GRID, GRID), 2), 2), function(text))


@pytest.mark.parametrize(
    "text",
    [
        f"({R} < 0.1)*sin(t)",
        f"where({R} < 0.1, sin(t), x*t)",
        f"where(1 < t < 2 and {R} < 0.1, sqrt(0.02 - {R}^2)*t, cos(t))",
    ],
)
def test_a_patch_that_stays_is_integrated_once(text, monkeypatch):
    space, data = Space(random_voronoi(10), 2), function(text)
    region = CellDomain(space, 2)
    times = (0.5, 1.5)
    expected = [region.correction(data, time) for time in times]
    missed = RoughData(region, data).map_moments(np.asarray)
    monkeypatch.delattr(CellDomain, "_integrate")
    for time, correction in zip(times, expected, strict=True):
        np.testing.assert_allclose(missed(time), correction.moments if correction else 0, atol=1e-8)
        x, y = space.rule.x, space.rule.y
        parts = [factor(time) * shape(x, y) for factor, shape in data.separated()]
        np.testing.assert_allclose(sum(parts), data(x, y, time), atol=1e-15)
