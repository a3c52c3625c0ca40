"""Studies whose results are made up, so that their truth is known and they take no time."""

from unittest import mock

import numpy as np

from dfadi_sweep.compute import solver
from dfadi_sweep.evaluation.run import Outcome
from dfadi_sweep.jobs.job import Job
from dfadi_sweep.tables.results import StudyTable
from studies import compute, write


def bell(x, mean, std):
    return np.exp(-0.5 * ((x - mean) / std) ** 2) / (std * np.sqrt(2 * np.pi))


def study(folder, results, sweep, **changes):
    """The table and the job of a study of ``a``, ``b``, ``c``, ``n`` and ``m`` (its steps).

    ``results`` takes those, and returns scalars, with any ``status`` and ``notes``. The density
    moves from 0 to ``a``, with a deviation of 0.5.
    """

    def evaluate(case, *_):
        a, b, c = (
            case.measure.probes["spot"][0],
            *case.measure.probes["b"],
            *case.measure.probes["c"],
        )
        n, m = case.problem.axes["y"].size, case.settings.steps
        scalars = results(a=a, b=b, c=c, n=n, m=m) | {"wall_time": 1.0}
        scalars |= {"node_count": n, "step_count": m, "mesh_size": 1 / (n - 1), "step_size": 1 / m}
        status, notes = scalars.pop("status", "ok"), scalars.pop("notes", [])
        y, steps = np.linspace(-5, 5, n), np.linspace(0, 1, m + 1)
        arrays = {
            "density": (("time", "y"), np.array([bell(y, 0, 0.5), bell(y, a, 0.5)])),
            "expected_mean": (("step_time",), a * steps),
        }
        coordinates = {"time": np.array([0, 1.0]), "y": y, "step_time": steps}
        return Outcome(status, notes, scalars, [], arrays, coordinates)

    keys = {
        "parameters": {"theta": 1, "sigma": 1, "a": 1, "b": 0, "c": 0, "n": 41, "m": 4},
        "solver": {"steps": "m", "expectations": {"mean": "y"}},
        "measure": {"probes": {"spot": "a", "b": "b", "c": "c"}},
    }
    path = write(folder, sweep=sweep, **keys | changes)
    with mock.patch.object(solver, "evaluate", evaluate):
        store = compute(path)[1]
    return StudyTable(store), Job(str(store.parent), str(path))
