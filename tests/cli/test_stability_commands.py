"""`nssim stability` and `nssim onset`, and what `plot`, `export` and `run` do with modes."""

import shutil

import meshio
import numpy as np
import pytest
import xarray
from helpers import cli, launch, wait_for, write_case
from stability_cases import heated_layer, kolmogorov
from typer.testing import CliRunner

import nssim
from nssim.cli import app


def command(*arguments):
    done = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
    assert done.exit_code == 0, done.output
    return done.output


@pytest.fixture(scope="module")
def analysed(tmp_path_factory):
    path = tmp_path_factory.mktemp("modes") / "run"
    nssim.run(nssim.Case(**kolmogorov(drift=1.0)), path, quiet=True)
    output = command("stability", path, "--modes", 2, "--near", "0.1+0.5i")
    assert "growth rate" in output and "The flow is unstable" in output
    return path


@pytest.fixture
def run(analysed, tmp_path):
    return shutil.copytree(analysed, tmp_path / "run")


def test_plot_draws_a_mode(run):
    assert "mode_1_vorticity.png" in command("plot", run, "--mode", 1)
    assert "mode_2_pressure.svg" in command(
        "plot", run, "--mode", 2, "--field", "p", "--format", "svg"
    )
    assert "mode_1_profile.png" in command("plot", run, "--mode", 1, "--line", "0,1,5,1")
    for options, words in (
        (["--mode", 0], "numbered from 1"),
        (["--mode", 1, "--time", 0], "does not go with --mode"),
    ):
        with pytest.raises(nssim.InputError, match=words):
            command("plot", run, *options)


def test_export_writes_the_modes_as_the_file_has_them(run):
    command("export", run)
    grid = meshio.read(run / "export/mode_1.vtu")
    table = np.genfromtxt(run / "export/modes.csv", delimiter=",", names=True)
    with xarray.open_dataset(run / "modes.nc") as modes:
        assert (grid.point_data["velocity_imag"][:, 1] == modes.v_imag[0]).all()
        assert (grid.cell_data["p_real"][0].ravel() == modes.p_real[0]).all()
        assert (table["growth_rate"] == modes.growth_rate).all()
    command("export", run, "--subdivide", 2)
    assert "vorticity_imag" in meshio.read(run / "export/mode_2.vtu").point_data


def test_modes_go_with_their_run_and_stale_ones_are_not_shown(run, analysed):
    command("export", run)
    nssim.run(nssim.Case(**kolmogorov(0.6)), run, overwrite=True, quiet=True)
    assert not list(run.rglob("mode*"))
    shutil.copy(analysed / "modes.nc", run)
    assert "Warning" in command("export", run) and not list(run.glob("export/mode*"))
    with pytest.raises(nssim.InputError, match="another flow"):
        command("plot", run, "--mode", 1)


@pytest.mark.validation
def test_the_spectrum_is_a_default_picture_and_a_mode_is_animated(run):
    assert "spectrum.png" in command("plot", run)
    assert "mode_1_vorticity.gif" in command("plot", run, "--mode", 1, "--animate")


@pytest.mark.validation
def test_onset_goes_on_after_a_kill(tmp_path):
    case = write_case(tmp_path / "layer.toml", heated_layer())
    folder = tmp_path / "outputs/layer_onset"
    arguments = "onset", case, "--vary", "parameters.Ra=1000,3000"
    with launch(*arguments, cwd=tmp_path) as process:
        wait_for(lambda: len(list(folder.glob("trials/*"))) >= 3, process)
        process.kill()
    first = folder / "trials/1000.0/fields.nc"
    written = first.stat().st_mtime_ns
    done = cli(*arguments, cwd=tmp_path)
    whole = nssim.onset(case, "parameters.Ra", 1000, 3000, tmp_path / "whole", quiet=True)
    assert f"unstable above parameters.Ra = {whole.value:.6g}." in done.stdout
    assert first.stat().st_mtime_ns == written
    assert "onset.png" in command("plot", folder)
