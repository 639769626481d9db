"""Framing, colour limits, labels and fonts, and `Result.plot`."""

import itertools
import warnings

import numpy as np
import pytest
from helpers import channel
from matplotlib import pyplot
from matplotlib.contour import ContourSet
from matplotlib.figure import Figure

import nssim
from nssim.post.exact import exact_fields
from nssim.post.plots import canvas, text
from nssim.post.plots.fields import FieldPictures
from nssim.post.plots.request import PlotRequest, pictures


@pytest.fixture(autouse=True)
def no_figures_left():
    yield
    pyplot.close("all")


@pytest.mark.validation
def test_a_small_body_is_framed_with_its_wake(solve):
    hole = {"name": "cylinder", "circle": [0, 0, 0.5]}
    stream = {"velocity": [0, -1]}
    result = solve(
        {
            "mesh": {"rectangle": [-20, 20, -40, 20], "size": 5, "hole": [hole]},
            "fluid": {"reynolds": 40},
            "boundary": {"top": stream, "left": stream, "right": stream, "bottom": {"pressure": 0}},
        }
    )
    axes = result.plot("vorticity")
    assert np.ptp(axes.get_xlim()) < 6
    assert -15 < axes.get_ylim()[0] < -4
    assert 1 < axes.get_ylim()[1] < 3
    whole = result.plot("vorticity", region="all")
    assert whole.get_ylim() == (-40, 20)
    assert 1.5 < axes.images[0].norm.vmax < 8
    assert 1.5 < whole.images[0].norm.vmax < 8


@pytest.mark.parametrize(
    "box",
    [
        (0, 6e-4, -5e-4, 1.1e-3),
        (0, 1, 0, 1e-4),
        (0, 2e-3, -3, 0),
        (512_340, 512_345, 5_412_000, 5_412_010),
        (-1.25e-2, -1.24e-2, 0, 9e-4),
    ],
)
def test_labels_neither_collide_nor_are_cut(box):
    figure, (axes,) = canvas.flow_figure(box, "A long title, with many words. " * 6)
    canvas.fit_margins(figure).draw_without_rendering()
    labels = [*figure.texts]
    for axis in (axes.xaxis, axes.yaxis):
        low, high = axis.get_view_interval()
        ticks = [tick.label1 for tick in axis.get_major_ticks() if low <= tick.get_loc() <= high]
        assert len({tick.get_text() for tick in ticks}) == len(ticks) > 0
        labels += [*ticks, axis.label]
    extents = [label.get_window_extent() for label in labels]
    assert all(figure.bbox.contains(*box.p0) and figure.bbox.contains(*box.p1) for box in extents)
    assert not any(one.overlaps(other) for one, other in itertools.combinations(extents, 2))
    assert min(canvas.inches_of(axes)) > 0.75


def test_a_title_gets_a_font_or_one_plain_warning(tmp_path, capsys):
    in_another_font = "\N{MATHEMATICAL BOLD FRAKTUR CAPITAL A}"
    with warnings.catch_warnings(action="error"):
        canvas.save(canvas.new_figure(3, 1, in_another_font), tmp_path / "found.png")
        assert not capsys.readouterr().err
        canvas.save(
            canvas.fit_margins(canvas.flow_figure((0, 1, 0, 1), "圆柱")[0]), tmp_path / "zh.pdf"
        )
    assert capsys.readouterr().err.count("Warning:") == (text._family_with("圆") is None)


def test_a_result_draws_on_the_users_axes(solve):
    result = solve(channel())
    axes = Figure().subplots(2)[1]
    assert result.plot("pressure", axes, limits=(0, 1), cmap="GRAY", region=(0, 1, 0, 0.2)) is axes
    image = axes.images[0]
    assert (image.get_clim(), image.cmap.name, image.colorbar.extend) == ((0, 1), "gray", "max")
    assert image.colorbar.ax.get_xlabel() == "pressure, over the density"
    assert not pyplot.get_fignums()
    assert result.plot("history").get_xlabel() == "iteration"


def test_a_wall_is_drawn_as_pdf(solve, tmp_path):
    (path,) = pictures(solve(channel()), PlotRequest(walls=["top"], format="PDF"), tmp_path)
    assert path.name == "wall_top.pdf"
    assert path.read_bytes().startswith(b"%PDF")


def test_bad_options_are_refused_before_anything_is_drawn(solve, tmp_path):
    result = solve(channel())
    for wanted, message in [
        (PlotRequest(limits="1,0"), "two numbers, LOW,HIGH, rising"),
        (PlotRequest(limits="0,nan"), "two numbers"),
        (PlotRequest(cmap="virids"), "Did you mean 'viridis'"),
        (PlotRequest(format="docx"), "--format: cannot be 'docx'"),
        (PlotRequest(format="pdf", animate=True), "writes a GIF"),
        (PlotRequest(["u"], walls=["botom"]), "Did you mean 'bottom'"),
        (PlotRequest(["mean_u"]), "output.average_from"),
        (PlotRequest(["mesh"], line="0,0,1,1"), "by itself"),
        (PlotRequest(time="late"), "one number"),
    ]:
        with pytest.raises(nssim.InputError, match=message):
            next(pictures(result, wanted, tmp_path))
    with pytest.raises(nssim.InputError, match="one Matplotlib Axes"):
        result.plot("u", Figure().subplots(2))


@pytest.mark.validation
def test_streamlines_go_on_across_periodic_sides(solve):
    hole = {"circle": [0.5, 0.4, 0.2]}
    result = solve(
        {
            "mesh": {
                "size": 0.2,
                "periodic": [["left", "right"], ["bottom", "top"]],
                "hole": [hole],
            },
            "fluid": {"viscosity": 1, "force": [1, 0.37]},
        }
    )
    axes = FieldPictures(result).draw("speed", 0).axes[0]
    levels = next(artist for artist in axes.collections if isinstance(artist, ContourSet)).levels
    lines = result.history.flux_right.item() / np.diff(levels)
    np.testing.assert_allclose(lines, lines.round())


def test_an_exact_solution_has_its_density_and_its_tables(solve, tmp_path):
    (tmp_path / "gain.csv").write_text("0,0\n1,3\n")
    result = solve(
        {
            "tables": {"gain": str(tmp_path / "gain.csv")},
            "mesh": {"cells": 12, "periodic": [["left", "right"]]},
            "fluid": {"dynamic_viscosity": 2, "density": 800},
            "exact": {"velocity": ["gain(y)", 0], "pressure": "100*y"},
        }
    )
    (tmp_path / "gain.csv").unlink()
    y = np.linspace(0.1, 0.9, 5)
    exact = exact_fields(result, 0, y, y)
    np.testing.assert_allclose(exact["u"], 3 * y)
    np.testing.assert_allclose(exact["p"], 100 * y - 50, atol=1e-9)
    np.testing.assert_allclose(result.sample(y, y).p, exact["p"], atol=1e-6)
    assert "Pressure drop" not in repr(result)
