"""The Dataset that a solve returns."""

import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from dfadi_core import SolverWarning, solve

COARSE = {
    "axes": {"x": {"min": -5, "max": 5, "nodes": 9, "boundary": "absorbing"}},
    "drift": "-x",
    "covariance": 1,
    "initial": {"gaussian": {"mean": 0.5, "covariance": 0.25}},
    "horizon": 1,
}


def doubtful():
    with pytest.warns(SolverWarning):
        return solve(COARSE, 3)


@pytest.mark.parametrize("more", [[], ["a second note, with a θ"]])
def test_warnings_are_a_list_that_netcdf_3_can_hold(tmp_path, more):
    result = doubtful()
    notes = result.attrs["warnings"]
    notes += more
    assert isinstance(notes, list) and json.loads(json.dumps(notes)) == notes
    assert np.atleast_1d(notes).tolist() == notes
    for data in (result, result.isel(time=-1).copy(deep=True)):
        data.to_netcdf(tmp_path / "result.nc", engine="scipy")
        copy = xr.load_dataset(tmp_path / "result.nc", engine="scipy")
        xr.testing.assert_equal(copy, data)
        assert copy.attrs["warnings"].splitlines() == notes


@pytest.mark.parametrize(
    "owner, name", [(pd.Index, "_simple_new"), (xr.Dataset, "_construct_direct")]
)
def test_the_public_constructors_give_the_same(monkeypatch, owner, name):
    expected, private, refused = doubtful(), getattr(owner, name), []

    def changed(*arguments, **keywords):
        monkeypatch.setattr(owner, name, private)  # The library itself still needs it.
        refused.append(name)
        raise TypeError("it takes other arguments now")

    monkeypatch.setattr(owner, name, changed)
    xr.testing.assert_identical(doubtful(), expected)
    assert refused
