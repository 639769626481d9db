"""Samples, walls, pictures and export of runs with regions and varying viscosities."""

import numpy as np
import pytest
from helpers import assert_same_output, channel
from material_cases import brinkman, coated_wall, layered_shear, oscillating_channel, slab, strip
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridReader

import nssim
from nssim import diagnostics
from nssim.post.exact import exact_fields
from nssim.post.export import export_run
from nssim.post.export_modes import export_modes
from nssim.post.plots.modes import all_pictures
from nssim.post.plots.request import PlotRequest

NAN = np.nan
GREY = pytest.approx([0.72] * 3, abs=0.01)
MEAN_SIZE = 1 / 3 + 2 * np.sqrt(3) / np.pi
"""The mean of abs(1 + 2 sin(2 pi t))."""


def close(expected, tolerance=1e-7):
    return pytest.approx(expected, abs=tolerance, nan_ok=True)


def colour_at(result, field, x, y):
    axes = result.plot(
        field, Figure(dpi=50).subplots(), region=(x - 0.01, x + 0.01, y - 0.09, y + 0.1)
    )
    canvas = FigureCanvasAgg(axes.figure)
    canvas.draw()
    column, row = axes.transData.transform((x, y)).astype(int)
    return (np.asarray(canvas.buffer_rgba())[-row, column, :3] / 255).tolist()


def read_vtu(path):
    """The points, the arrays at them, and those of the cells."""
    reader = vtkXMLUnstructuredGridReader()
    reader.SetFileName(str(path))
    reader.Update()
    grid = reader.GetOutput()
    at_points, at_cells = (
        {
            data.GetArrayName(i): vtk_to_numpy(data.GetArray(i))
            for i in range(data.GetNumberOfArrays())
        }
        for data in (grid.GetPointData(), grid.GetCellData())
    )
    return vtk_to_numpy(grid.GetPoints().GetData()), at_points, at_cells


def test_a_solid_is_at_rest_up_to_a_face_that_slips(solve):
    at = solve(coated_wall()).sample(0.3, [0.2, 0.5 - 1e-6, 0.5, 0.8, 1.5])
    assert at.u.values == close([0, 0, 0.5, 0.8, NAN])
    assert at.vorticity.values == close([0, 0, -1, -1, NAN])
    assert at.p.values == close([NAN, NAN, 0, 0, NAN])
    assert at.stream_function.values == close([0, 0, 0, (0.8**2 - 0.25) / 2, NAN])
    assert at["T"].values == close([0.4, 1 - 2e-6, 1, 2.8, NAN])
    assert at.dye.values == close([NAN, NAN, 1, 1.6, NAN])
    assert at.region.values == close([1, 1, 1, 0, NAN])


def test_points_on_a_curved_face_have_the_values_of_the_fluid(solve):
    """A rigid rotation, which slides round a round solid."""
    mesh = {"circle": [0, 0, 1], "size": 0.5, "region": [{"name": "rod", "circle": [0, 0, 0.4]}]}
    boundary = {
        "rod": {"type": "slip"},
        "rim": {"where": "hypot(x, y) > 0.9", "velocity": ["-y", "x"]},
    }
    case = {"mesh": mesh, "fluid": {"viscosity": 1}, "region": {"rod": {"type": "solid"}}}
    points = 0.4 * np.exp(1j * np.linspace(0, 6, 40))
    probes = np.column_stack([points.real, points.imag]).tolist()
    result = solve(case | {"boundary": boundary, "output": {"probes": probes}})
    at = result.sample(points.real, points.imag)
    assert at.v.values == close(points.real, 1e-3) and np.isfinite(at.p).all()
    assert result.history.probe_v.values[0] == close(points.real, 1e-3)
    assert result.sample(0.99 * points.real, 0.99 * points.imag).v.values == close(0)


def test_a_callback_samples_what_the_result_does(solve):
    seen = []
    y = [0.2, 0.5, 0.8]
    case = coated_wall(time={"end": 0.1, "step": 0.1}, fluid={"viscosity": "1 + y"})
    result = solve(case, callback=lambda step: seen.append(step.sample(0.3, y)))
    stored = result.sample(0.3, y)
    assert set(stored) - set(seen[-1]) == {"stream_function"}
    for name in seen[-1]:
        assert seen[-1][name].values == close(stored[name].values)


def test_the_wetted_face_of_a_solid_is_a_wall(solve):
    result = solve(coated_wall())
    face = result.wall("coat")
    assert face.shear.values == close(2) and face["T"].values == close(1)
    assert face.T_flux.values == close(6) and face.dye_flux.values == close(2)
    below = result.wall("bottom")
    assert below.shear.isnull().all() and below.dye.isnull().all()
    assert below.T_flux.values == close(6)
    assert "Flux of T from solids into the fluid: -6 through coat" in repr(result)
    assert "Mean of T by region: 0.5 in coat" in repr(result)


def test_the_viscosity_and_the_shear_rate_at_points_and_on_walls(solve):
    result = solve(layered_shear())
    y = np.linspace(0, 1, 12)
    at = result.sample(0.3, y)
    assert at.viscosity.values == close(np.exp(-y), 1e-6)
    assert at.shear_rate.values == close(np.exp(y), 1e-4)
    assert result.to_grid(2, 12).viscosity.values[0, :, 0] == close(np.exp(-y), 1e-6)
    assert result.wall("bottom").shear.values == close(3, 1e-5)


def test_the_shear_rate_counts_stretching_and_no_rotation(solve):
    exact = {"velocity": ["3*x + 5*y", "3*x - 3*y"]}
    case = {"mesh": {"cells": 9}, "fluid": {"viscosity": "1 + shear_rate"}, "exact": exact}
    at = solve(case).sample([0.1, 0.7], [0.4, 0.9])
    assert at.shear_rate.values == close(10) and at.viscosity.values == close(11)


@pytest.mark.parametrize("name", ["region", "viscosity", "shear_rate"])
def test_a_scalar_keeps_a_name_that_the_case_has_no_other_use_for(solve, name):
    result = solve(channel(scalar={name: {"diffusivity": 1, "exact": 7}}))
    assert result.sample(1, 0.5)[name].item() == close(7)
    assert np.nanmean(result.plot(name, Figure().subplots()).images[0].get_array()) == close(7)


def test_an_exact_solution_may_use_a_viscosity_and_parameters_with_scalars(solve):
    case = layered_shear(parameters={"thin": "exp(-T)*(1 + 0*shear_rate)", "U": 2})
    case |= {"fluid": {"viscosity": "thin"}, "exact": {"velocity": ["U*y", 0]}, "boundary": {}}
    result = solve(case, {"scalar.T.exact": "y"})
    assert exact_fields(result, 0, np.array([0.5]), np.array([0.3]))["u"] == close(0.6)
    assert result._case.scope.viscosity.depends


def test_a_case_that_is_all_solid(solve, tmp_path):
    result = solve(slab())
    at = result.sample(0.4, 0.3)
    assert [at[name].item() for name in ("T", "u", "p")] == close([0.21, 0, NAN])
    assert result.wall("top").T_flux.values == close(2)
    drawn = all_pictures(result.path, PlotRequest(), None, tmp_path)
    assert [path.name for path in drawn] == ["T.png", "history.png"]
    assert colour_at(result, "speed", 0.5, 0.5) == GREY
    assert "wall_top.csv" in [path.name for path in export_run(result, tmp_path)]


@pytest.mark.validation
def test_pictures_shade_a_solid_where_the_field_has_no_value(solve):
    result = solve(coated_wall())
    for field in ("speed", "pressure", "dye"):
        assert colour_at(result, field, 0.3, 0.2) == GREY
        assert colour_at(result, field, 0.3, 0.6) != GREY
    assert colour_at(result, "T", 0.3, 0.2) != GREY
    assert (
        colour_at(result, "region", 0.3, 0.8) == [1, 1, 1] != colour_at(result, "region", 0.3, 0.2)
    )


def test_pictures_outline_a_region_of_fluid(solve):
    result = solve(brinkman(mesh=strip(("filter", 0, 0.25))))
    outline = result.plot("u", Figure().subplots()).collections[0]
    assert np.concatenate(outline.get_segments())[:, 1] == close(0.25)
    with pytest.raises(nssim.InputError, match="only where the viscosity varies"):
        result.plot("viscosity")


def test_export_has_the_regions_and_the_viscosity(solve, tmp_path):
    result = solve(layered_shear(mesh=strip(("lower", 0, 0.25))))
    _, _, at_cells = read_vtu(next(export_run(result, tmp_path)))
    assert at_cells["region"].tolist() == (result.fields.face_y < 0.25).values.tolist()
    assert at_cells["viscosity"].mean() == close(1 - 1 / np.e, 1e-6)
    assert at_cells["shear_rate"].mean() == close(np.e - 1, 1e-6)
    points, at_points, at_cells = read_vtu(next(export_run(result, tmp_path, 2)))
    assert at_points["viscosity"] == close(np.exp(-points[:, 1]), 1e-6)
    assert at_points["shear_rate"] == close(np.exp(points[:, 1]), 1e-4)
    assert at_cells["region"].mean() == 0.25


def test_the_modes_of_a_run_with_a_solid(solve, tmp_path):
    result = solve(coated_wall())
    nssim.stability(result, modes=1, quiet=True)
    drawn = all_pictures(result.path, PlotRequest(fields=["u"]), 1, tmp_path)
    assert [path.name for path in drawn] == ["mode_1_u.png"]
    _, _, at_cells = read_vtu(next(export_modes(result, tmp_path)))
    assert np.isnan(at_cells["p_real"]).tolist() == (at_cells["region"] == 1).tolist()


def assert_exact_means(result, tolerance):
    for name, sign in (("bottom", 1), ("top", -1)):
        wall = result.wall(name)
        assert wall.mean_shear.values == close(sign, tolerance)
        assert wall.mean_absolute_shear.values == close(MEAN_SIZE, tolerance)
        assert wall.oscillation_index.values == close((1 - 1 / MEAN_SIZE) / 2, tolerance)


def test_the_mean_shear_of_an_oscillating_channel(solve):
    result = solve(oscillating_channel())
    assert_exact_means(result, 1e-3)
    assert result.wall("top", time=0).oscillation_index.isnull().all()
    for steps in (10, 50):
        part = solve(oscillating_channel(), max_steps=steps)
        assert_same_output(nssim.resume(part.path, quiet=True).path, result.path)


def test_a_run_that_began_its_means_without_those_of_walls_resumes(solve, monkeypatch):
    with monkeypatch.context() as patch:
        earlier = [kind for kind in diagnostics.FIELDS if kind is not diagnostics.WallAverages]
        patch.setattr(diagnostics, "FIELDS", earlier)
        before, after = (solve(oscillating_channel(), max_steps=steps) for steps in (10, 50))
    assert "wall_mean_shear" not in after.fields and after.wall("top").mean_shear.isnull().all()
    assert_exact_means(nssim.resume(before.path, quiet=True), 1e-3)
    resumed = nssim.resume(after.path, quiet=True)
    assert resumed.wall("top").oscillation_index.isnull().all()
    assert resumed.fields.mean_u[-1].max().item() == close(0.25, 1e-3)


def test_the_mean_shear_outlasts_a_refinement(solve):
    case = oscillating_channel(accuracy=1e-3, time={"end": 1.25}, solver={"order": 3})
    case["exact"] = {"velocity": ["(1 + 2*sin(2*pi*t))*sin(pi*y)/pi + t^4*sin(3*pi*y)^3/30", 0]}
    case["output"] = {"average_from": 0.25, "every": 0.25}
    result = solve(case)
    assert result.history.cell_count[-1] > result.history.cell_count.sel(time=0.25)
    assert_exact_means(result, 2e-2)
