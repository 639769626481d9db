"""`nssim.onset`: the search, its trials on disk, and its refusals."""

import math
from itertools import count

import numpy as np
import pytest
import xarray
from helpers import contents, hold_open
from scipy.optimize import brentq
from stability_cases import CRITICAL_RAYLEIGH, heated_layer, kolmogorov, kolmogorov_growth

import nssim
from nssim.simulation import driver
from nssim.study.onset import _OnsetSearch, parse_range
from nssim.study.trials import Trial


def layer_onset(folder, low=1000, high=3000, **options):
    case = nssim.Case(**heated_layer())
    return nssim.onset(case, "parameters.Ra", low, high, folder, quiet=True, **options)


def test_a_search_that_was_stopped_goes_on_to_the_same_answer(tmp_path, monkeypatch):
    whole = layer_onset(tmp_path / "whole")
    assert whole == pytest.approx((CRITICAL_RAYLEIGH, 0), rel=5e-3)
    with xarray.open_dataset(tmp_path / "whole/onset.nc") as record:
        assert record.attrs["onset_value"] == whole.value
        assert (np.sign(record.growth_rate) == np.sign(record.value - whole.value)).all()
        assert (tmp_path / "whole" / record.attrs["critical_run"] / "modes.nc").exists()

    starts = count()
    start = driver.start

    def interrupted(*arguments):
        if next(starts) == 3:
            raise KeyboardInterrupt
        return start(*arguments)

    monkeypatch.setattr(driver, "start", interrupted)
    with pytest.raises(KeyboardInterrupt):
        layer_onset(tmp_path / "parts")
    assert layer_onset(tmp_path / "parts") == whole
    assert next(starts) == len(list((tmp_path / "whole/trials").iterdir())) + 1

    before = contents(tmp_path / "parts")
    with pytest.raises(nssim.InputError, match=r"another case or key.*overwrite=True"):
        layer_onset(tmp_path / "parts", overrides={"solver.order": 2})
    assert contents(tmp_path / "parts") == before

    with monkeypatch.context() as patches:
        hold_open(patches, tmp_path / "parts/onset.nc")
        with pytest.raises(nssim.StorageError, match=r"onset\.nc: cannot be replaced"):
            layer_onset(tmp_path / "parts", overwrite=True)
    assert contents(tmp_path / "parts") == before
    with pytest.raises(nssim.InputError, match="stable at both ends"):
        layer_onset(tmp_path / "parts", 1100, 1200, overwrite=True)
    assert len(list((tmp_path / "parts").glob("trials*/*"))) == 2


def test_a_flow_may_be_unstable_below_the_onset_and_its_case_warns_once(tmp_path, capsys):
    case = nssim.Case(**kolmogorov() | {"solver": {"order": 4, "rho": 1}})
    found = nssim.onset(case, "fluid.viscosity", 1, 0.2, tmp_path, quiet=True)
    assert capsys.readouterr().err.count("Warning: solver.rho") == 1
    assert found.value == pytest.approx(brentq(kolmogorov_growth, 0.2, 1), rel=1e-3)


@pytest.mark.parametrize(
    ("low", "high", "words"),
    [
        (1000, 1500, r"is stable at both ends.* -5\.\d+ at 1000 and -1\.\d+ at 1500.*higher"),
        (2000, 3000, r"is unstable at both ends.* 2\.\d+ at 2000 and 8\.\d+ at 3000.*lower"),
    ],
)
def test_a_range_without_an_onset_is_refused_with_its_growth_rates(low, high, words, tmp_path):
    with pytest.raises(nssim.InputError, match=words):
        layer_onset(tmp_path, low, high)


@pytest.mark.parametrize(
    ("key", "ends", "changes", "words"),
    [
        ("parameters.Rb", (1, 2), {}, "Did you mean 'Ra'"),
        ("parameters.Ra", (1, 1), {}, "two different numbers"),
        ("parameters.Ra", (1, math.inf), {}, "two different numbers"),
        ("parameters.Ra", (1, 2), {"time": {"end": 1}}, r"without its \[time\] table"),
    ],
)
def test_bad_input_is_refused_before_anything_is_written(key, ends, changes, words, tmp_path):
    with pytest.raises(nssim.InputError, match=words):
        nssim.onset(nssim.Case(**heated_layer() | changes), key, *ends, tmp_path / "new")
    assert not (tmp_path / "new").exists()


def test_a_directory_with_other_trials_is_not_overwritten(tmp_path):
    (tmp_path / "trials").mkdir()
    with pytest.raises(nssim.InputError, match="something else"):
        layer_onset(tmp_path, overwrite=True)
    assert (tmp_path / "trials").exists()


@pytest.mark.parametrize("text", ["Re", "Re=40", "Re=40,50,60", "=40,60", "Re=a,b"])
def test_a_range_needs_a_key_and_two_numbers(text):
    with pytest.raises(nssim.InputError, match="KEY=LOW,HIGH"):
        parse_range(text)


class Formulas:
    """Stands in for the trials, with a formula for each eigenvalue. Each is lost below `lost`."""

    def __init__(self, *formulas, lost=-math.inf):
        self._formulas = formulas
        self._lost = lost
        self.values = set()

    def _trial(self, value, number, floor):
        self.values.add(value)
        eigenvalue = complex(self._formulas[number](value))
        return (
            Trial(value, eigenvalue, layout=str(number))
            if eigenvalue.real > floor
            else Trial(value)
        )

    def least_stable(self, value, *, only_growing):
        number = int(np.argmax([complex(formula(value)).real for formula in self._formulas]))
        return self._trial(value, number, 0 if only_growing else -math.inf)

    def follow_mode(self, value, origin, last, guess):
        return self._trial(value, int(origin.layout), self._lost)


@pytest.mark.parametrize(
    ("trials", "ends", "onset", "most"),
    [
        (Formulas(lambda x: math.log(x / 47) + 0.7j), (40, 60), (47, 0.7), 6),
        (Formulas(lambda x: x - 5, lambda x: 0.1 * (x - 3) + 2j), (1, 9), (3, 2), 5),
        (Formulas(lambda x: math.sqrt(x) - 40), (1e3, 1e7), (1600, 0), 8),
        (Formulas(lambda x: math.expm1(x)), (-3, 10), (0, 0), 16),
        (Formulas(lambda x: x - 5 + 1j * x, lost=-0.3), (1, 20), (5, 5), 9),
    ],
    ids=["smooth", "another crosses first", "wide", "at zero", "lost"],
)
def test_the_search_on_formulas(trials, ends, onset, most, tmp_path):
    found, _ = _OnsetSearch(trials, "x", *ends, tmp_path).run()
    assert found == pytest.approx(onset, rel=1e-5, abs=1e-6)
    assert len(trials.values) <= most


def test_a_small_jump_is_a_warning_and_a_large_one_is_no_onset(tmp_path, capsys):
    def jumping(size):
        trials = Formulas(lambda x: x - 80 + math.copysign(size, x - 80))
        return _OnsetSearch(trials, "x", 60, 103, tmp_path).run()[0].value

    assert jumping(0.5) == pytest.approx(80, abs=0.1)
    assert "Warning: x: the growth rate jumps" in capsys.readouterr().err
    with pytest.raises(nssim.SolverError, match="two branches"):
        jumping(10)
