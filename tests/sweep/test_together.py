"""Small cases take their steps together, and still give what each gives in ``solve``."""

import json

import numpy as np
import pytest

from dfadi_core import InputError
from dfadi_core.runs.attempt import Attempt
from dfadi_sweep.compute.batches import Batch
from dfadi_sweep.compute.forkserver import SharedState
from dfadi_sweep.compute.solver import run_batch
from dfadi_sweep.evaluation.case import Case
from dfadi_sweep.evaluation.run import evaluate
from studies import cases_of, write

AXIS = {"min": -3, "max": 3, "nodes": 61}
WELL = {"axes": {"x": AXIS}, "drift": "a*x - x^3", "covariance": 0.8, "horizon": 1}
WELL |= {"initial": {"point": "-a/2"}}
PUT = {"axes": {"x": {"min": 40, "max": 200, "nodes": 81}}, "drift": "0.05*x", "discount": "a/20"}
PUT |= {"covariance": "0.04*x^2", "terminal": "max(90 + 10*a - x, 0)", "horizon": "a/2"}
VALUES = np.linspace(0.5, 1.5, 9).tolist()  # They fill the lanes once, and one is left over.


def on(problem, **keys):
    return problem | {"axes": {"x": problem["axes"]["x"] | keys}}


WEIGHTS = {"right": "x > a/3", "far": "x^2"}
BOX = {"initial": "abs(x - a) < 1", "drift": "-a*sign(x - 0.13)", "start": 0.5, "horizon": "1 + a"}
# Each has its problem, its solver's keys, and whether the lanes take all of its cases.
STUDIES = {
    "well": (WELL, {"times": [0.3], "history": True, "expectations": WEIGHTS}, True),
    "passage": (on(WELL, min=-1, max="a", boundary="absorbing"), {"current": True}, True),
    "steps": (on(WELL, boundary="open") | BOX, {"limiter": False}, True),
    "singular": (on(WELL, min=0) | {"covariance": "a*x", "drift": "1 - x", "initial": 1}, {}, True),
    "piled": (WELL | {"drift": "4*a"}, {}, True),
    "put": (on(PUT, boundary="open"), {"times": [0.1]}, True),
    "rebate": (on(PUT, boundary=[{"value": "a"}, "absorbing"]), {}, True),
    "coarse": (on(WELL, nodes=15) | {"drift": "-9*a", "covariance": 0.1}, {"steps": 2}, False),
    "killed": (WELL | {"killing": "a"}, {}, False),
    "driven": (WELL | {"drift": "a*sin(t)"}, {}, False),
}


def solved(folder, name, values):
    """Each case as a solver process hands it back."""
    problem, solver, _ = STUDIES[name]
    content = {"sweep": {"a": values}, "problem": problem}
    content["solver"] = {"steps": 40, "check": False} | solver
    content["measure"] = {"probes": {"p": 100 if "terminal" in problem else 0.2}}
    tasks = list(cases_of(write(folder, json.dumps(content))).tasks.values())
    return run_batch(Batch("", "", True, None, "", tasks), SharedState())


def numbers(scalars, arrays, coordinates):
    found = {name: value for name, value in scalars.items() if name != "wall_time"}
    return found | {(name, dims): values for name, (dims, values) in arrays.items()} | coordinates


@pytest.mark.parametrize("name", STUDIES)
def test_a_batch_gives_the_numbers_and_the_warnings_of_single_solves(tmp_path, monkeypatch, name):
    alone, general = [], Attempt.solve
    monkeypatch.setattr(Attempt, "solve", lambda self: alone.append(1) or general(self))
    entries = solved(tmp_path, name, VALUES)
    assert (not alone) == STUDIES[name][2]
    for entry in entries:
        record, right = entry.record, evaluate(Case.from_text(entry.case))
        assert (record.status, record.warnings) == (right.status, right.notes)
        assert record.warnings or name not in ("piled", "coarse")
        assert entry.solve_scalars == right.solve_scalars
        found = numbers(record.scalars, entry.arrays, entry.coordinates)
        expected = numbers(right.scalars, right.arrays, right.coordinates)
        assert list(found) == list(expected)
        np.testing.assert_equal(found.pop("wall", None), expected.pop("wall", None))
        for key, values in expected.items():
            allowed = 1e-11 * max(np.max(np.abs(values)), 1)
            np.testing.assert_allclose(found[key], values, 0, allowed, err_msg=str(key))


@pytest.mark.parametrize("name", ["well", "steps", "rebate"])
def test_a_case_does_not_depend_on_its_batch(tmp_path, name):
    entries = solved(tmp_path, name, VALUES)[3], *solved(tmp_path, name, VALUES[3:4])
    np.testing.assert_equal(*(numbers(e.record.scalars, e.arrays, e.coordinates) for e in entries))


def test_an_expectation_that_is_undefined_past_an_open_end_fails_alone(tmp_path, monkeypatch):
    problem = on(WELL, boundary="open") | {"drift": "-x/4"}
    solver = {"expectations": {"root": "sqrt(x + 2.9 + a^8)"}}
    monkeypatch.setitem(STUDIES, "root", (problem, solver, True))
    bad, good = (entry.record for entry in solved(tmp_path, "root", [0.8, 1.5]))
    assert bad.reason.startswith("solver.expectations.root: is not finite")
    assert not good.reason


def test_a_case_that_cannot_start_fails_alone(tmp_path, monkeypatch):
    def system(attempt, given=Attempt.system):
        if attempt.problem.initial.point == (-0.5,):
            raise InputError("problem", "is spoilt")
        return given(attempt)

    monkeypatch.setattr(Attempt, "system", system)
    reasons = [entry.record.reason for entry in solved(tmp_path, "well", VALUES)]
    assert [reason[:18] for reason in reasons] == [""] * 4 + ["problem: is spoilt"] + [""] * 4
