"""A study that measures modes, and one that sweeps over rational factors."""

import numpy as np
import pytest
import yaml

from dfadi_sweep import open_results
from studies import compute

RING = {"axes": {"x": {"min": 0, "max": "2*pi", "nodes": 65, "boundary": "periodic"}}}
RING |= {"drift": "speed", "covariance": 2}


def results_of(tmp_path, study):
    (path := tmp_path / "own.yaml").write_text(yaml.safe_dump(study))
    compute(path, tmp_path / "results")
    return open_results(tmp_path / "results" / "own.zarr")


@pytest.mark.parametrize("solved", [False, True])
def test_modes(tmp_path, solved):
    start = {"initial": "2 + cos(x)", "horizon": 1} if solved else {}
    study = {"sweep": {"speed": [0, 3]}, "problem": RING | start, "measure": {"modes": 3}}
    results = results_of(tmp_path, study)
    assert results.dataset.eigenvalue_1_real.values == pytest.approx([-1, -1], 1e-4)
    assert results.dataset.eigenvalue_1_imag.values == pytest.approx([0, 3], 1e-4)
    if solved:
        found = results.solutions().eigenvalue.values
        assert found == pytest.approx(np.array([[0, -1, -1], [0, -1 + 3j, -1 - 3j]]), 1e-4)
        assert results.solution(speed=3).mode_value.dims == ("mode", "x")


def test_factors_are_swept(tmp_path):
    study = {
        "parameters": {"speed": 1},
        "sweep": {"third": [0, "-1/6"]},
        "problem": RING | {"initial": "2 + cos(x)", "horizon": 1},
        "solver": {"scheme": "df-adi", "steps": 40},
        "reference": "exact-in-time",
    }
    study["solver"]["factor"] = {"numerator": [1], "denominator": [1, -1, "1/2", "third"]}
    second, third = results_of(tmp_path, study).dataset.error_l2.values
    assert 0 < third < second / 50 < 1e-5
