"""Runs that released versions wrote. They stay as they are; a new format version gets a new folder."""

import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray

import nssim
from nssim.post.export import export_run
from nssim.post.plots.request import Request, pictures
from nssim.store.files import FORMAT_VERSION

HERE = Path(__file__).parent
RUNS = sorted(HERE.glob("format*/*"))


def test_the_current_version_has_its_runs():
    assert (HERE / f"format{FORMAT_VERSION}").is_dir()


@pytest.mark.parametrize("source", RUNS, ids=lambda path: f"{path.parent.name}/{path.name}")
def test_an_old_run_opens_and_goes_on(source, tmp_path):
    path = shutil.copytree(source, tmp_path / "old")
    old = nssim.open(path)
    (tmp_path / "case.toml").write_text(old.fields.attrs["case"])
    fresh = nssim.run(tmp_path / "case.toml", tmp_path / "fresh", quiet=True)
    if times := old.fields.time.values.tolist():
        now, then = (own.sample([0.3, 0.9], [0.6, 0.5], times[-1]) for own in (fresh, old))
        xarray.testing.assert_allclose(now, then, atol=1e-6)
        assert (
            len([*pictures(old, Request(["history"]), tmp_path), *export_run(old, tmp_path)])
            == len(times) + 3
        )
    resumed = nssim.resume(path, quiet=True)
    assert resumed.finished
    assert resumed.history.isel(time=slice(old.history.sizes["time"])).kinetic_energy.equals(
        old.history.kinetic_energy
    )
    for name in ("u", "v", "p"):
        np.testing.assert_allclose(resumed.fields[name], fresh.fields[name], atol=1e-6)
