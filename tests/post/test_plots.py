import numpy as np
import pytest
from helpers import CASES, cavity, channel, cli
from matplotlib.contour import ContourSet
from PIL import Image

import nssim
from nssim.post.plots.fields import FieldPictures
from nssim.post.plots.request import PlotRequest, pictures

HOLE = {
    "rectangle": [0, 2, 0, 1],
    "size": 0.25,
    "hole": [{"name": "$po_st^", "circle": [1, 0.5, 0.2]}],
}


def drawn(result, name, **options):
    (axes,) = FieldPictures(result, **options).draw(name, result.fields.sizes["time"] - 1).axes
    return axes, axes.images[0]


def test_the_default_pictures_take_any_title(solve):
    output = {"forces": ["$po_st^"], "probes": [[0.5, 0.5]]}
    result = solve(
        channel(
            mesh=HOLE,
            title=r"Cost: $5 \bad{ and $x_",
            time={"end": 0.2, "step": 0.1},
            output=output,
        )
    )
    assert cli("plot", result.path).returncode == 0
    assert {path.name for path in result.path.glob("plots/*")} == {
        f"{name}.png" for name in ("speed", "pressure", "vorticity", "history")
    }


def test_fields_come_from_the_polynomials_at_true_aspect(solve):
    axes, image = drawn(solve(channel(mesh={"rectangle": [0, 2, 0, 1], "cells": 3})), "speed")
    values = image.get_array()
    y = (np.arange(len(values)) + 0.5) / len(values)
    np.testing.assert_allclose(
        values, np.broadcast_to(4 * y * (1 - y), values.T.shape).T, atol=1e-8
    )
    assert axes.bbox.width / axes.bbox.height == pytest.approx(2, rel=1e-3)


def test_holes_are_empty(solve):
    values = drawn(solve(channel(mesh=HOLE)), "p")[1].get_array()
    assert values.mask.mean() == pytest.approx(np.pi * 0.2**2 / 2, rel=0.02)


def test_a_hole_that_is_a_source_gets_streamlines_without_a_seam(solve):
    boundary = {"$po_st^": {"velocity": ["x - 1", "y - 0.5"]}, "right": {"type": "outflow"}}
    axes, _ = drawn(solve(channel(mesh=HOLE, boundary=boundary)), "speed")
    assert axes.patches and not any(isinstance(artist, ContourSet) for artist in axes.collections)


@pytest.mark.parametrize("reynolds", [100, 1000])
def test_the_cavity_shows_its_corner_eddies_despite_its_singular_corners(solve, reynolds):
    result = solve(cavity(reynolds, 16, solver={"order": 4}))
    contours = [
        artist for artist in drawn(result, "speed")[0].collections if isinstance(artist, ContourSet)
    ]
    x, y = np.array([artist.get_paths()[0].vertices.mean(axis=0) for artist in contours[1:]]).T
    assert ((x < 0.15) & (y < 0.15)).any() and ((x > 0.8) & (y < 0.15)).any()
    image = drawn(result, "vorticity")[1]
    assert (
        image.norm.vmin == -image.norm.vmax and image.norm.vmax < 0.1 * abs(image.get_array()).max()
    )


def test_exact_pictures_show_a_small_difference(solve):
    result = solve(CASES / "kovasznay.toml", {"mesh.cells": 100, "solver.order": 4})
    for name in ("p", "vorticity"):
        computed, _, difference = (
            panel.images[0].get_array()
            for panel in FieldPictures(result).beside_exact(name, 0).axes
        )
        assert abs(difference).mean() < 2e-3 * abs(computed).max()


def test_options(solve, tmp_path):
    result = solve(CASES / "unsteady.toml", {"mesh.cells": 8, "output.every": 0.25})
    for request, name in [
        (PlotRequest(["p"], time=0.5, mesh=True, region="0,0.5,0,0.2"), "pressure_t0.5.png"),
        (PlotRequest(line="0,0,1,1", exact=True), "profile.png"),
        (PlotRequest(["history"]), "history.png"),
        (PlotRequest(animate=True), "vorticity.gif"),
    ]:
        assert list(pictures(result, request, tmp_path)) == [tmp_path / name]
    with Image.open(tmp_path / "vorticity.gif") as animation:
        assert animation.n_frames == 5


def test_fluid_at_rest_and_a_failed_solve_can_be_drawn(solve, tmp_path):
    at_rest = solve({"mesh": {"cells": 4}, "fluid": {"viscosity": 1}})
    assert len(list(pictures(at_rest, PlotRequest(), tmp_path))) == 4
    with pytest.raises(nssim.SolverError):
        nssim.run(
            nssim.Case(**cavity(solver={"max_iterations": 3})), tmp_path / "failed", quiet=True
        )
    assert (
        "NOT CONVERGED"
        in FieldPictures(nssim.open(tmp_path / "failed")).draw("u", 0).get_suptitle()
    )


@pytest.mark.parametrize(
    ("wanted", "message"),
    [
        (PlotRequest(["presure"]), "Did you mean 'pressure'"),
        (PlotRequest(time=3), "no snapshot at t = 3"),
        (PlotRequest(exact=True), r"no \[exact\] table"),
        (PlotRequest(animate=True), "output.every"),
        (PlotRequest(line="0,0,1"), "four numbers"),
        (PlotRequest(line="2,2,3,3"), "does not cross"),
        (PlotRequest(region="5,6,5,6"), "no fluid"),
    ],
)
def test_refusals(solve, tmp_path, wanted, message):
    with pytest.raises(nssim.InputError, match=message):
        list(pictures(solve(cavity()), wanted, tmp_path))
