"""Tables as functions, the key ``code``, and mappings that hold callables and arrays."""

import dataclasses
import importlib
import math
import pickle
import sys

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import interpolate as scipy_interpolate
from scipy import stats

import dfadi_core
from dfadi_sweep.commands import inspection
from dfadi_sweep.commands.maintenance import Cleaning
from dfadi_sweep.common.errors import Refusal
from dfadi_sweep.compute.forkserver import SharedState
from dfadi_sweep.compute.solver import run_batch
from dfadi_sweep.evaluation import code
from dfadi_sweep.jobs.job import MAPPING, Job
from dfadi_sweep.stages.plan import Plan
from dfadi_sweep.store.reader import open_results
from dfadi_sweep.study.cases import expand
from dfadi_sweep.study.document import load, load_mapping
from dfadi_sweep.study.generators.grids import read_grid
from dfadi_sweep.study.mapping import save_mapping
from dfadi_sweep.study.model import read_study
from studies import cases_of, compute, write

STUDY = """\
name: own
code: mine.py
parameters:
  rate: interpolate("rate.csv")
  k: 1
problem:
  axes:
    x: {min: -7, max: 7, nodes: 71}
  drift: -k*x
  covariance: 1
  initial: {gaussian: {mean: 1, covariance: 0.5}}
  horizon: 1
solver: {steps: 40, check: false}
"""
CODE = """\
import numpy as np
from helper import pull


def force(x, k):
    return pull(x) * k


def broken(x):
    return {}["key"]


def implicit(system, u, t, dt, weight):
    u = u + (1 - weight) * dt * system.apply(u, t)
    return system.solve(u, weight * dt, t)


def central(faces):
    _, left, right, _ = faces.diffusions / faces.gap
    return faces.drift / 2 + left, faces.drift / 2 - right


def shape(solution):
    density = solution.density.isel(time=-1)
    return {"centre": (density * density.x).integrate("x"), "peak": density.max()}


def inverse(solution, k):
    return 1 / (k - 1)


minus = np.poly1d([-1, 0])
"""
PROBLEM = {
    "axes": {"x": {"min": -7, "max": 7, "nodes": 71}},
    "drift": "-k*x",
    "covariance": 1,
    "initial": {"gaussian": {"mean": 1, "covariance": 0.5}},
    "horizon": 1,
}
SOLVER = {"steps": 40, "check": False}
X = np.linspace(-7, 7, 71)


@pytest.fixture
def study(tmp_path):
    (tmp_path / "mine.py").write_text(CODE)
    (tmp_path / "helper.py").write_text("def pull(x):\n    return -x\n")
    (tmp_path / "rate.csv").write_text("t,rate\n0,1\n1,3\n")
    (tmp_path / "flat.csv").write_text("t,rate\n0,1\n1,1\n")

    def changed(drift="-k*x", **changes):
        return write(tmp_path, STUDY, **({"problem": PROBLEM | {"drift": drift}} | changes))

    return changed


def dataset(path):
    return open_results(compute(path)[1]).dataset


def assert_rates(means, rates):
    """The mean of this process falls like the exponential of its integrated rate."""
    assert -np.log(np.ravel(means)) == pytest.approx(rates, rel=2e-3)


@pytest.mark.parametrize(
    "text",
    [
        "s,t,vol\n1,0,1\n1,0.5,2\n1,2,3\n20,0,4\n20,0.5,5\n20,2,6\n",
        "Local volatility\ns;t;vol (%)\n20;2;6\n1;0,5;2\n1;2;3\n20;0;4\n20;0,5;500%\n1;0;1\n",
        ",s,t,vol\n3,1,0,1\n4,1,0.5,2\n5,1,2,3\n7,20,0,4\n8,20,0.5,5\n9,20,2,6\n",
        "# s t vol\n1 0 1\n1 0.5 2\n1 2 3\n20 0 4\n20 0.5 5\n20 2 6e+00\n",
        ",0,0.5,2\n1,1,2,3\n20,4,5,6\n",
        "Date,2024\ns\\t,0,0.5,2\n1,1,2,3\n20,4,5,6\n",
        "s;0;0,5;2\n1;1;2;3\n20;4;5;6\n",
        '"0" "0.5" "2"\n"1" 1 2 3\n"20" 4 5 6\n',
        "nan 0 0.5 2\n1 1 2 3\n20 4 5 6\n",
        "# s/t 0 0.5 2\n1 1 2 3\n20 4 5 6\n",
        "s,t,vol,remark\n1,0,1,\n1,0.5,2,stale\n1,2,3,\n20,0,4,\n20,0.5,5,\n20,2,6,\n",
    ],
    ids=range(11),
)
def test_long_form_and_matrix_give_the_same_grid(tmp_path, text):
    (tmp_path / "vol.csv").write_text(text)
    points, values, _ = read_grid(tmp_path / "vol.csv", None)
    assert [x.tolist() for x in points.values()] == [[1, 20], [0, 0.5, 2]]
    assert values.tolist() == [[1, 2, 3], [4, 5, 6]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("t,rate\n0,1\n1,\n", "line 3, column rate: expected a number, got an empty cell"),
        ("t,rate\n0,1\n1,2\nTotal,3\n", "line 4, column t: expected a number, got 'Total'"),
        ("t,rate\n0,1\n1,2\n0,3\n", "lines 2 and 4 both give a value at t = 0"),
        ("x,t,rate\n0,0,1\n1,1,2\n", "no row has x = 0, t = 1"),
        ("t,rate\n0,1\n", "two or more points along t"),
        ("rate\n0\n1\n", "expected a column for each argument"),
        ("0,1,2\n1,1,2\n2,1,2\n", "first row must name the columns"),
        ("s,0,soon,2\n0,1,2,3\n2,1,2,3\n", "line 1, column soon: expected a number"),
        (",1,1\n0,1,2\n2,1,2\n", "each only once"),
    ],
)
def test_a_bad_grid_is_refused(study, tmp_path, text, message):
    (tmp_path / "rate.csv").write_text(text)
    with pytest.raises(Refusal, match=f"study.yaml: parameters.rate: .*rate.csv: .*{message}"):
        cases_of(study())


def test_editing_a_table_recomputes_just_the_cases_that_use_it(study, tmp_path):
    path = study(
        "-rate(t)*x",
        parameters={"rate": "interpolate(file, method=how, outside=0)"},
        sweep={"file": ["rate.csv", "flat.csv"], "how": ["linear", "previous"]},
    )
    assert_rates(dataset(path).mean_x, [2, 1, 1, 1])
    (tmp_path / "rate.csv").write_text("Rates\nt;rate\n1,0;3\n0;1\n")
    assert compute(path)[0] == (0, 4, 0)
    before = load(path).data
    (tmp_path / "rate.csv").write_text("t,rate\n0,1\n1,2\n")
    assert load(path).data != before
    assert compute(path)[0] == (2, 2, 0)
    assert_rates(dataset(path).mean_x, [1.5, 1, 1, 1])


def test_a_case_that_uses_no_table_and_no_code_keeps_its_identity(study):
    assert cases_of(study()).ids == cases_of(study(code=None, parameters={"k": 1})).ids


def test_the_code_is_part_of_an_identity_but_its_comments_are_not(study, tmp_path):
    def ids():
        sweep = {"f": ["force(x)", "-x"], "k": [1, 2]}
        return cases_of(study("f", sweep=sweep, parameters={})).ids

    first = ids()
    assert len(set(first)) == 3
    (tmp_path / "mine.py").write_text(f"# A comment.\n{CODE}")
    assert ids() == first
    (tmp_path / "helper.py").write_text("def pull(x):\n    return -2 * x\n")
    assert [a == b for a, b in zip(ids(), first, strict=True)] == [False, False, True, True]


def test_code_serves_as_expression_scheme_stencil_and_measure(study):
    found = dataset(
        study(
            "force(x) + minus(x)",
            sweep={"k": [0.5, 1], "weight": [0.5, 1]},
            solver={"steps": 40, "scheme": "implicit", "stencil": "central", "check": False},
            measure={"own": "shape"},
            derived={"rate_found": "-log(shape_centre)"},
        )
    )
    z = np.array([1.5, 2]) / 40
    exact = [40 * np.log((1 + z / 2) / (1 - z / 2)), 40 * np.log(1 + z)]
    assert pytest.approx(np.array(exact), rel=1e-7) == found.rate_found.values.T


def test_a_search_can_use_tables_code_and_own_measures(study):
    search = {"over": {"k": [0.2, 1]}, "root": "shape_centre - exp(-rate(0.25))"}
    found = dataset(study("force(x)*rate(t)", search=search, measure={"own": ["shape"]}))
    assert found.k.item() == pytest.approx(0.75, rel=1e-3)


def test_an_exception_fails_its_case_with_the_file_and_the_line(study, tmp_path):
    sweep = {"f": ["-x", "broken(x)", "broken(2)*x"], "k": [1, 2]}
    found = dataset(study("f", sweep=sweep, measure={"own": "inverse"}))
    assert found.inverse.values[0, 1] == 1
    assert found.reason.values[0, 0] == "ZeroDivisionError: division by zero (mine.py, line 29)"
    for reason in found.reason.values[1:].ravel():
        assert "broken raised KeyError" in reason and reason.endswith("(mine.py, line 10)")
    (tmp_path / "helper.py").write_text("\nraise SystemExit(3)\n")
    assert dataset(study("force(x)")).reason.item() == "SystemExit: 3 (helper.py, line 2)"


def test_only_solving_runs_the_code(study, tmp_path):
    trace = tmp_path / "trace"
    (tmp_path / "mine.py").write_text(f"{CODE}\nopen({str(trace)!r}, 'w').close()\n")
    store = compute(study("force(x)", measure={"own": "shape"}))[1]
    trace.unlink()
    code._modules.cache_clear()
    edited = study("2*force(x) + force(1)", measure={"own": "shape"})
    open_results(store).dataset.load()
    for job in (None, Job(str(store.parent), str(edited))):
        assert inspection.status(inspection.Subject(store, job))
        assert list(inspection.show(inspection.Subject(store, job), rates=False))
    Cleaning(store).carry_out(tmp_path / "scratch")
    assert not trace.exists()


def test_a_batch_carries_its_tables_and_its_code(study, tmp_path):
    job = Job(str(tmp_path / "out"), str(study("force(x)*rate(t)")))
    job.output.scratch.mkdir(parents=True)
    sent = pickle.dumps(Plan(job, "own").batch())
    for file in [path for path in tmp_path.rglob("*") if path.is_file()]:
        file.unlink()
    code._modules.cache_clear()
    (entry,) = run_batch(pickle.loads(sent), SharedState())
    assert_rates(entry.record.scalars["mean_x"], [2])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"code": "absent.py"}, "code: .*absent.py: No such file"),
        ({"code": "rate.csv", "drift": "force(x)"}, "unknown function 'force'"),
        ({"drift": "forse(x)"}, "did you mean 'force'"),
        ({"drift": "force(x, t, t)"}, r"force takes \(x, k\), not 3"),
        ({"solver": {"scheme": "implicit"}}, r"must take \(system, u, t, dt\)"),
        ({"measure": {"own": "shapes"}}, "did you mean 'shape'"),
        ({"measure": {"own": {"wall_time": "shape"}}}, "is the name of a result"),
        ({"problem": PROBLEM | {"horizon": "force(1)"}}, "cannot use your code"),
        ({"parameters": {"r": "interpolate('rate.csv', 'cubik')"}}, "did you mean 'cubic'"),
        ({"drift": "interpolate('rate.csv')"}, "whole value of a study's parameter"),
    ],
)
def test_a_misused_table_or_function_is_refused(study, changes, message):
    with pytest.raises(Refusal, match=message):
        cases_of(study(**changes))


def test_a_fault_in_the_syntax_is_refused_with_its_line(study, tmp_path):
    (tmp_path / "helper.py").write_text("\ndef pull(x)\n")
    with pytest.raises(Refusal, match=r"code: .*helper.py: line 2: not valid Python"):
        cases_of(study())


def from_mapping(folder, **changes):
    """The identities of its cases, and their means."""
    content = {"name": "own", "problem": PROBLEM, "solver": SOLVER, "parameters": {"k": 1}}
    save_mapping(content | changes, folder / "study.json")
    job = Job(str(folder / "out"), str(folder / "study.json"), from_mapping=True)
    job.output.scratch.mkdir(parents=True, exist_ok=True)
    plan = Plan(job, "own")
    batch = dataclasses.replace(plan.batch(), marker="")
    found = {one.id: run_batch(batch.of([one]), SharedState())[0].record for one in batch.tasks}
    assert not [record.reason for record in found.values() if record.reason]
    return plan.study.file.grid, [found[key].scalars["mean_x"] for key in plan.cases.ids]


def test_a_mapping_holds_functions_tables_and_arrays(tmp_path):
    def spring(x, k):
        return -k * x

    line = pd.Series(-2 * X, X)
    given = [
        spring,
        line,
        line.to_xarray() * 0.75,
        dfadi_core.interpolate(line / 4, "linear"),
        scipy_interpolate.RegularGridInterpolator([X], -3 * X),
    ]
    grid, means = from_mapping(tmp_path, problem=PROBLEM | {"drift": "f(x)"}, sweep={"f": given})
    assert grid.dimensions[0].labels[0] == "spring"
    assert_rates(means, [1, 2, 1.5, 0.5, 3])
    starts = {"near": stats.norm(1).pdf, "far": stats.norm(2).pdf(X)}
    problem = PROBLEM | {"drift": xr.DataArray(-X, {"x": X}), "initial": "$start"}
    means = from_mapping(tmp_path, problem=problem, sweep={"start": starts})[1]
    assert means == pytest.approx([1 / math.e, 2 / math.e], rel=1e-3)


def test_a_function_in_a_mapping_is_identified_by_all_that_it_uses(tmp_path, monkeypatch):
    def identity(source, filename="cell", **scope):
        exec(compile(source, filename, "exec"), scope := {"__name__": "__main__", **scope})
        content = {"name": "own", "problem": PROBLEM | {"drift": scope["f"]}, "solver": SOLVER}
        save_mapping(content, tmp_path / "study.json")
        document = load_mapping(tmp_path / "study.json", MAPPING)
        return expand(read_study(document)).ids[0], document

    source = "def g(x): return a * x\ndef f(x): return -g(x)"
    first = identity(source, a=1)[0]
    assert identity(f"\n\n{source}", "another cell", a=1, unused=2)[0] == first
    assert identity(source, a=2)[0] != first
    assert identity(source.replace("a * x", "a + x"), a=1)[0] != first
    # The code of a cached function counts too, and is sent with the rest.
    cached = "import functools\n@functools.cache\ndef g(n): return g(n - 1) + a if n else 0\n"
    one, other = (identity(cached + "def f(x): return -g(2) * x", a=a) for a in (1, 3))
    assert one[0] != other[0]
    assert code.loaded(other[1].objects["f"])(1) == -6
    # A module of the user's travels by value, so its edits count and no worker imports it.
    monkeypatch.syspath_prepend(tmp_path)
    found = []
    for factor in (2, 30):
        (tmp_path / "private.py").write_text(f"def pull(x): return -{factor} * x")
        importlib.invalidate_caches()
        found.append(identity("import private\ndef f(x): return private.pull(x)"))
        del sys.modules["private"]
    (tmp_path / "private.py").unlink()
    assert found[0][0] != found[1][0]
    assert code.loaded(found[0][1].objects["f"])(1) == -2


def test_bytecode_is_not_loaded_by_another_python():
    with pytest.raises(dfadi_core.InputError, match=r"comes from Python 3\.0"):
        code.Pickled(b"", "3.0").load("f")
