"""The summary of a run, and the cycles of a history."""

import re
import subprocess
import sys

import numpy as np
import pytest
import xarray
from helpers import channel, write_case

import nssim
from nssim.post.case import StoredCase
from nssim.post.findings import findings
from nssim.post.history import history_of_dataset

TIME = np.arange(0, 40, 0.02)
CASE = """
parameters = { D = 0.5 }
fluid = { viscosity = 1 }
output = { reference = { speed = 2, length = "D" } }
scalar = { T = {} }
"""


def rows_of(time=TIME, **series):
    variables = {name: ("time", values + 0 * time) for name, values in series.items()}
    history = history_of_dataset(xarray.Dataset(variables, {"time": time}))
    return dict(findings(history, StoredCase(None, {"case": CASE, "h": 1})))


def numbers(text):
    return [float(word) for word in re.findall(r"-?\d[\d.]*(?:e[-+]\d+)?", text)]


def test_the_command_line_gives_the_findings_without_xarray(tmp_path):
    output = {"forces": ["bottom"], "reference": {"speed": 1, "length": 2}}
    start = {"velocity": ["4*y*(1 - y)", 0]}
    case = channel(output=output, initial=start, time={"end": 12, "step": 1})
    write_case(tmp_path / "case.toml", case)
    script = (
        "import sys, nssim.cli; nssim.cli.app(['run', 'case.toml'], standalone_mode=False); "
        "assert 'xarray' not in sys.modules"
    )
    done = subprocess.run(
        [sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    for text in (done.stderr, repr(nssim.open(tmp_path / "outputs/case"))):
        assert "Coefficients of bottom: drag 0.8, lift -1.6\n" in text
        assert "Pressure drop from left to right: 1.6\n" in text
        assert "Flow in: 0.6666667 through left\n" in text
        assert "over the density" in text
        assert "Frequency" not in text


def test_a_notebook_shows_a_title_as_text(solve):
    page = solve(channel(title="<script>&"))._repr_html_()
    assert "&lt;script&gt;&amp;" in page
    assert "Pressure drop" in page


def test_a_run_without_records_has_a_summary(solve):
    assert "unfinished, 0 snapshots" in repr(solve(channel(), max_steps=0))


def test_shedding_has_the_frequency_of_its_lift():
    rows = rows_of(
        force_x_a=1.0,
        lift_a=0.3 * np.sin(2 * np.pi * 0.8 * TIME),
        drag_a=1.4 + 0.01 * np.sin(2 * np.pi * 1.6 * TIME),
    )
    assert numbers(rows["Frequency"]) == pytest.approx([0.8, 0.2], rel=1e-4)
    assert "(mean of the last cycles 1.4)" in rows["Coefficients of a"]
    assert "still" not in str(rows)
    assert "still growing" in str(rows_of(lift_a=np.exp(TIME / 5) * np.sin(5 * TIME)))


@pytest.mark.parametrize(
    "lift",
    [
        0.0,
        np.nan,
        np.inf,
        np.exp(-TIME),
        1e-12 * np.sin(5 * TIME),
        (-1.0) ** np.arange(len(TIME)),
        np.random.default_rng(0).normal(size=len(TIME)),
        np.sin(5 * TIME) * (TIME < 25),
        np.where(TIME > 39.9, 1.0, np.nan),
    ],
)
def test_what_is_no_oscillation_has_no_frequency(lift):
    assert "Frequency" not in rows_of(lift_a=lift, drag_a=1.0)


def test_many_boundaries_make_a_short_summary():
    series = {}
    for number in range(400):
        flux = (-1.0) ** number
        series |= {f"flux_b{number}": flux, f"pressure_b{number}": 3 - flux}
        series |= {f"force_x_b{number}": 1.0 + number, f"force_y_b{number}": -1.0}
    rows = rows_of(TIME[:3], **series)
    assert len(rows) < 12
    assert max(map(len, rows.values())) < 120
    assert rows["Sum of the forces on 400 boundaries"] == "(80200, -400)"
    assert numbers(rows["Pressure drop from inlets to outlets, weighted by flow"]) == [2]


def test_a_boundary_that_has_a_tag_too_is_listed_once():
    rows = rows_of(flux_in=-2, flux_3=-2, flux_4=2, pressure_in=5, pressure_3=5, pressure_4=0)
    assert rows["Flow in"] == "2 through in"
    assert [label for label in rows if "drop" in label] == ["Pressure drop from in to 4"]


def test_estimates_and_scalars_are_shown():
    rows = rows_of(
        estimated_error=2e-3, cell_count=1200, T_mean=0.5, T_flux_a=4.5, T_flux_b=0, error_T_h1=0.1
    )
    assert rows == {
        "Errors": "T H1 1.000e-01",
        "Estimated relative error": "2.0e-03 in space, on 1,200 cells",
        "Mean of T": "0.5",
        "Outward flux of T": "4.5 through a",
    }


@pytest.mark.parametrize("clean", [5, 25, 60])
def test_a_drag_whose_mean_rises_gives_its_last_cycles(clean):
    time = np.arange(0, 100 + clean, 0.02)
    onset = 1 / (1 + np.exp(2 * (94 - time)))
    drag = xarray.DataArray(1.1 + onset * (0.3 + 0.01 * np.sin(2 * np.pi * time)), {"time": time})
    found = nssim.oscillation(drag, cycles=2.0)
    assert found == pytest.approx([1.4, 0.01, 1, 1.39, 1.41], rel=1e-3)


def test_a_variable_that_a_resume_added_has_cycles():
    series = xarray.DataArray(np.where(TIME > 30, np.sin(5 * TIME), np.nan), {"time": TIME})
    assert nssim.oscillation(series).frequency == pytest.approx(5 / (2 * np.pi), rel=1e-6)


@pytest.mark.parametrize("cycles", [0, -1, 2.5, "3", None, np.nan, np.inf, True])
def test_bad_counts_of_cycles_are_refused(cycles):
    with pytest.raises(nssim.InputError, match="whole number"):
        nssim.oscillation(xarray.DataArray(np.sin(TIME), {"time": TIME}), cycles)


def test_bad_series_are_refused():
    series = xarray.DataArray(np.sin(TIME), {"time": TIME})
    for bad in (series.values, series.astype(str), series.to_dataset(name="a"), series[0], None):
        with pytest.raises(nssim.InputError, match="give a DataArray"):
            nssim.oscillation(bad)
    with pytest.raises(nssim.InputError, match="must rise"):
        nssim.oscillation(series[::-1])
