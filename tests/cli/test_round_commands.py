"""Flows about an axis, with swirl, through the command line."""

import numpy as np
import pytest
import xarray
from helpers import assert_same_output, cli, write_case

pytestmark = pytest.mark.validation
COUETTE = {
    "mesh": {
        "axis": "y",
        "rectangle": [1, 2, 0, "2*pi/3.16"],
        "kind": "quad",
        "cells": [3, 5],
        "periodic": [["bottom", "top"]],
    },
    "fluid": {"reynolds": 20},
    "boundary": {"left": {"swirl": 1}},
    "solver": {"order": 4},
    "output": {"forces": ["left"]},
}


@pytest.fixture
def command(tmp_path):
    write_case(tmp_path / "couette.toml", COUETTE)

    def run(line, code=0):
        done = cli(*line.split(), cwd=tmp_path)
        assert done.returncode == code, done.stderr
        return done.stdout + done.stderr

    return run


def test_a_resumed_run_equals_the_uninterrupted_one(command, tmp_path):
    run = "run couette.toml --set time.end=0.4 --set time.step=0.1 --set time.scheme=bdf2"
    summary = command(f"{run} --output whole")
    assert "along y" in summary and "about the axis" in summary and "Mean of" not in summary
    command(f"{run} --output parts --max-steps 2")
    assert "mesh.axis" in command("resume parts --set mesh.axis=x", code=2)
    command("resume parts")
    assert_same_output(tmp_path / "whole", tmp_path / "parts")


def test_a_study_gives_couettes_torque(command, tmp_path):
    command("study couette.toml --vary boundary.left.swirl=0.5,1 --workers 1 --output study")
    with xarray.open_dataset(tmp_path / "study" / "study.nc") as study:
        torques = study.torque_left.values.ravel()
    exact = -4 * np.pi / 20 * 4 / 3 * 2 * np.pi / 3.16
    assert torques == pytest.approx([exact / 2, exact], rel=1e-5)


def test_stability_says_what_it_leaves_out(command, tmp_path):
    said = command("onset couette.toml --vary fluid.reynolds=60,80 --output onset")
    assert "fluid.reynolds = 68." in said and "not symmetric about the axis" in said
    command("run couette.toml --output run")
    assert "not symmetric about the axis" in command("stability run --modes 2")
    command("export run --revolve 6")
    assert b"swirl_real" in (tmp_path / "run" / "export" / "mode_1.vtu").read_bytes()
    assert "mode_1_swirl.png" in command("plot run --mode 1")
