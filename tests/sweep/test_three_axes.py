"""Stores, errors and pictures of made-up solutions with three axes."""

import numpy as np
import pytest

from dfadi_sweep.compute import solver
from dfadi_sweep.evaluation.run import Outcome
from dfadi_sweep.report.charts.solutions import solutions
from dfadi_sweep.tables.results import StudyTable
from made_up import bell
from studies import compute, write


def made_up(folder, monkeypatch, name):
    """A store in which every case holds a product of three normal densities."""

    def evaluate(case, *_):
        n = case.problem.axes["y"].size
        x, y, z = (
            np.linspace(-4, 4, n),
            np.sinh(np.linspace(-2, 2, n + 2)),
            np.linspace(0, 8, n + 4),
        )
        final = np.einsum("i,j,k->ijk", bell(x, 1, 0.5), bell(y, 0, 0.6), bell(z, 4, 0.7))
        values = np.array([final, 0 * final] if name == "value" else [0 * final, final])
        coordinates = {"time": np.array([0, 0.25]), "x": x, "y": y, "z": z}
        return Outcome(
            scalars={"wall_time": 0},
            arrays={name: (tuple(coordinates), values)},
            coordinates=coordinates,
        )

    monkeypatch.setattr(solver, "evaluate", evaluate)
    counts, store = compute(write(folder, sweep={"sigma": [1], "n": [31, 41]}, reference="finest"))
    assert counts == (2, 0, 0)
    return StudyTable(store)


@pytest.mark.parametrize("name", ["density", "value"])
def test_store_and_picture(tmp_path, monkeypatch, name):
    study = made_up(tmp_path, monkeypatch, name)
    solution = study.solution(n=31)
    assert solution[name].sizes == {"time": 2, "x": 31, "y": 33, "z": 35}
    assert 0 < study.dataset["error_l2"].sel(n=31).item() < 1e-3
    picture = solutions(study)
    (tmp_path / "solutions.png").write_bytes(picture.render()["png"])
    panels = [axes for axes in picture.figure.axes if axes.get_title()]
    assert [a.get_xlabel() + a.get_ylabel() for a in panels] == ["xy", "xz", "yz"] * 2
    factors = bell(solution.x.values, 1, 0.5), bell(solution.z.values, 4, 0.7)
    expected = np.outer(*factors) * (bell(0, 0, 0.6) if name == "value" else 1)
    np.testing.assert_allclose(panels[1].collections[0].get_array().T, expected, rtol=5e-3)
