"""A case is its resolved content and the solver's source, and nothing else."""

import ast
import contextlib
import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

from hypothesis import given, settings
from hypothesis import strategies as st

import dfadi_core
from dfadi_sweep.common import fingerprint
from dfadi_sweep.evaluation.case import Case
from dfadi_sweep.evaluation.run import evaluate
from dfadi_sweep.study.cases import expand
from dfadi_sweep.study.document import Document
from dfadi_sweep.study.model import read_study
from dfadi_sweep.study.reserved import NO_CASE
from studies import ROOT, SMALL, cases_of, compute, write


def identities(values, name="k", spelling=float, reverse=False, **more):
    def ordered(content):
        if not isinstance(content, dict):
            return content
        return {key: ordered(content[key]) for key in sorted(content, reverse=reverse)}

    problem = {"axes": {"x": {"min": -1, "max": 1, "nodes": 9}}, "drift": f"-{name}*x"}
    problem |= {"covariance": 1, "initial": 1, "horizon": 1}
    content = {
        "sweep": {name: list(map(spelling, values))},
        "problem": problem,
        "solver": {"steps": 2},
    }
    study = read_study(Document(Path("a.yaml"), ordered(content | more), b"", []))
    return dict(zip(values, expand(study).ids, strict=True))


VALUES = st.lists(st.floats(-1e6, 1e6).filter(bool), min_size=1, max_size=4, unique=True)


@settings(max_examples=60)
@given(
    VALUES.flatmap(lambda v: st.tuples(st.just(v), st.permutations(v))),
    st.sampled_from(["k", "λ", "lambda"]),
    st.sampled_from([float, repr]),
    st.booleans(),
)
def test_order_names_and_spelling_do_not_count(lists, name, spelling, reverse):
    extras = {
        "title": "x",
        "parameters": {"unused": 3},
        "solver": {"steps": 2.0, "smoothing": True},
    }
    assert identities(lists[0]) == identities(lists[1], name, spelling, reverse, **extras)


@settings(max_examples=60)
@given(
    VALUES, st.sampled_from([{"steps": 3}, {"limiter": False}, {"times": [0.5]}, {"theta": 0.5}])
)
def test_any_change_of_content_counts(values, change):
    before, after = identities(values), identities(values, solver={"steps": 2} | change)
    assert len({*before.values(), *after.values()}) == 2 * len(values)


def test_a_long_sweep_gives_each_point_the_case_that_it_has_alone():
    values = list(range(1, 71))
    together = identities(values, exclude="k == 33")
    assert together.pop(33) == NO_CASE
    assert together == {k: identities([k])[k] for k in values if k != 33}


def test_a_case_survives_its_trip_to_a_worker():
    for path in sorted((ROOT / "config").glob("*/*.yaml")):
        for task in list(cases_of(path).tasks.values())[::5]:
            text, sent = task.unpacked()
            assert (read := Case.from_text(text)).text() == text
            assert sent is None or repr(sent) == repr(read)


def test_the_order_of_the_axes_counts(tmp_path):
    axes = {"x": {"min": 0, "max": 1, "nodes": 5}, "a": {"min": 0, "max": 2, "nodes": 5}}
    problem = {"drift": [1, 0], "covariance": [[1, 0], [0, 1]], "initial": 1, "horizon": 1}
    ids = [
        cases_of(
            write(
                tmp_path, json.dumps({"problem": problem | {"axes": order}, "solver": {"steps": 1}})
            )
        ).ids
        for order in (axes, dict(reversed(axes.items())))
    ]
    assert ids[0] != ids[1]


def test_of_two_regions_that_overlap_the_first_counts_as_it_does_in_solve(tmp_path):
    regions = {"z": {"where": "x > 1 or x < -2.5"}, "a": {"where": "x > 1 or abs(x + 2) < 0.3"}}
    problem = {"axes": {"x": {"min": -3, "max": 3, "nodes": 61}}, "drift": 0, "covariance": 1}
    problem |= {"initial": {"point": 0}, "horizon": 1}
    ids = set()
    for first, second in ("za", "az"):
        problem["regions"] = {name: regions[name] for name in (first, second)}
        study = write(tmp_path, json.dumps({"problem": problem, "solver": {"steps": 8}}))
        (task,) = cases_of(study).tasks.values()
        scalars = evaluate(Case.from_text(task.text)).scalars
        # About 0.32 of the mass reaches x = 1, and about 0.09 reaches x = -1.7.
        assert scalars[f"absorbed_{first}"] > 0.3 and scalars[f"absorbed_{second}"] < 0.1
        ids.add(task.id)
    assert len(ids) == 2


def test_reruns_compute_only_what_changed(tmp_path):
    def counts(text):
        return compute(write(tmp_path, text))[0]

    assert counts(SMALL) == (4, 0, 0)
    assert counts("# a comment\n" + SMALL.replace("[41, 81]", "[81, 41]")) == (0, 4, 0)
    assert counts(SMALL.replace("[41, 81]", "[41, 61, 81]")) == (2, 4, 0)
    assert counts(SMALL.replace("[0.8, 1.0]", "[0.8, 1.1]")) == (2, 2, 0)
    assert counts(SMALL.replace("1.5", "1.6")) == (4, 0, 0)
    assert counts(SMALL) == (0, 4, 0)


def test_an_edit_to_the_solver_recomputes_unless_it_is_to_a_comment(tmp_path, monkeypatch):
    assert compute(write(tmp_path))[0] == (4, 0, 0)
    copy = tmp_path / "dfadi_core"
    shutil.copytree(ROOT / "dfadi_core", copy, ignore=shutil.ignore_patterns("__pycache__"))
    monkeypatch.setattr(dfadi_core, "__file__", str(copy / "__init__.py"))
    monkeypatch.setattr(fingerprint, "solver", fingerprint.solver.__wrapped__)
    assert compute(write(tmp_path))[0] == (0, 4, 0)
    path = copy / "errors.py"
    path.write_text('"""Reworded."""\n# A comment.\n\n' + path.read_text().split('"""', 2)[2])
    assert compute(write(tmp_path))[0] == (0, 4, 0)
    with (copy / "kernels/sweeps.py").open("a") as source:
        source.write("_FLOOR = 0.0\n")
    assert compute(write(tmp_path))[0] == (4, 0, 0)


TRICKY = '''
def f(a):  # it's (open
    r"""A "doc" \\""" string."""  # remark
    b = [
        "# kept"
        """ and 'kept'

  too """
    ]
    "a note"
    c = \\
        "kept"
    "kept".join(b)
    return f"{a['#']}("
'''


def test_the_fingerprint_drops_comments_and_docstrings_and_nothing_else():
    def tree(source):
        parsed = ast.parse(source)
        for node in ast.walk(parsed):
            if isinstance(body := getattr(node, "body", None), list):
                node.body = [
                    s
                    for s in body
                    if not isinstance(getattr(s, "value", 0), ast.Constant)
                    or not isinstance(s, ast.Expr)
                ]
        return ast.dump(parsed)

    checked = 0
    for source in (TRICKY, *(path.read_text() for path in (ROOT / "dfadi_core").rglob("*.py"))):
        code = fingerprint.code_of(source)
        with contextlib.suppress(IndentationError):  # A body may have held only its docstring.
            assert tree(code) == tree(source)
            checked += 1
    assert checked > 100
    assert not re.search("open|doc|remark|note", fingerprint.code_of(TRICKY))


def test_the_processor_does_not_count(tmp_path):
    """Where there is AVX-512, NumPy's powers and functions differ without it."""
    text = SMALL.replace("-theta*y", "-a^3*y + exp(a)*log(a) + tanh(a)^a")
    path = write(tmp_path, text, sweep={"a": "linspace(0.3, 1.9, 40)", "n": [9], "sigma": [1]})
    script = "import studies, sys; print(*studies.cases_of(studies.Path(sys.argv[1])).ids)"
    env = os.environ | {"NPY_DISABLE_CPU_FEATURES": "X86_V3 X86_V4 AVX512_ICL AVX512_SPR"}
    command = [sys.executable, "-c", script, path]
    said = subprocess.check_output(command, cwd=ROOT / "tests", env=env, text=True)
    assert said.split() == cases_of(path).ids
