"""Study files as people save them, and as they get them wrong."""

import json

import pytest

from dfadi_sweep.common import layout
from dfadi_sweep.common.errors import Refusal
from dfadi_sweep.study.document import load
from studies import SMALL, cases_of, write

MINUS = "\N{MINUS SIGN}"


@pytest.mark.parametrize(
    "data",
    [
        SMALL.encode("utf-8-sig"),
        SMALL.encode("utf-16"),
        SMALL.encode("utf-16-be"),
        SMALL.encode("utf-32"),
        ("# Größe \N{EN DASH} café\n" + SMALL.replace("^2", "²")).encode("cp1252"),
        SMALL.replace("theta", "θ").encode("cp1253"),
        SMALL.replace("\n", "\r\n").encode(),
        SMALL.replace("0.25", "25e-2").replace("0.8", "8E-1").encode(),
        SMALL.replace("^", "**").encode(),
        SMALL.replace("-", MINUS).encode(),
        SMALL.replace("theta", "θ").encode(),
        SMALL.replace("small", "e\N{COMBINING ACUTE ACCENT}").encode(),
        SMALL.replace("theta", "lambda").encode(),
        SMALL.replace("theta", "on").encode(),
        SMALL.replace("  ", "\N{NO-BREAK SPACE}" * 2).encode(),
        SMALL.replace("[41, 81]", "[41,81]").replace("steps: 10", "steps: 010").encode(),
        ("---\n" + SMALL.replace("{min: -5,", "{<<: &edge {min: -5},") + "...\n").encode(),
    ],
    ids=range(17),
)
def test_every_spelling_gives_the_same_cases(tmp_path, data):
    (tmp_path / "saved.yaml").write_bytes(data)
    assert cases_of(tmp_path / "saved.yaml").ids == cases_of(write(tmp_path)).ids


LAUGHS = "\n".join(
    f"a{k}: &a{k} [{', '.join([f'*a{k - 1}' if k else '0'] * 9)}]" for k in range(30)
)


@pytest.mark.parametrize(
    "old, new, message",
    [
        ("solver:", "solvr:", "solvr: unknown key 'solvr' .did you mean 'solver'"),
        ("nodes:", "node:", "problem.axes.y.node: unknown key .*'nodes'"),
        (
            "-theta*y",
            "-thetta*y",
            r"problem.drift\[0\]: unknown name 'thetta' .did you mean 'theta'",
        ),
        ("  horizon:", "  drift: 0\n  horizon:", "problem.drift: line 12: duplicate key"),
        ("[41, 81]", "[41, 81, 41.0]", "sweep.n: duplicate value 41"),
        ("[41, 81]", "[]", "sweep.n: expected a list"),
        ("[0.8, 1.0]", "[0,8, 1,5]", "sweep.sigma: .*decimal comma"),
        ("[0.8, 1.0]", "[0,05]", "sweep.sigma: .*decimal comma"),
        ("theta: 1.5", "theta: 1,5", "parameters.theta: .*decimal comma"),
        ("horizon: 0.25", "horizon: 0,25", "problem.horizon: .*decimal comma"),
        ("theta: 1.5", "theta: .nan", "parameters.theta: is not finite"),
        ("-theta*y", "1/y", r"problem.drift\[0\]: is not finite at y = 0"),
        ("sigma^2", "0.2 - t", "problem.covariance: is not positive semidefinite"),
        (
            "sigma^2",
            "sigma - 0.9",
            "2 of 4 cases are invalid:\n  sigma=0.8 n=41: .*\n  sigma=0.8 n=81",
        ),
        ("max: 5", "max: -5", "problem.axes.y.max: the domain is empty"),
        ("-theta*y", "__import__('os').getcwd()", "problem.drift.*not allowed"),
        ("-theta*y", "-y^3", "reference: .*linear in the axes"),
        ("reference: exact", "reference: EXACT", "did you mean 'exact'"),
        ("reference: exact", "reference: exakt", "reference: .*did you mean 'exact'"),
        ("{steps: 10}", "{steps: $step}", r"solver: \$step: unknown name"),
        ("{steps: 10}", "{steps: 10, factor: n}", r"solver.factor: write \$n"),
        ("{steps: 10}", "{tolerance: 2}", "solver.tolerance: should be less than 1"),
        ("theta: 1.5", "theta: 1.5, y: 2", "'y' is both a variable and a parameter"),
        ("  n: [", "  status: [1]\n  n: [", "sweep.status: 'status' is the name of a result"),
        ("  n: [", "  level: [{n: 5}]\n  n: [", "'n' is also set by"),
        ("name: small", "name: ../small", "name: '../small' cannot be a file name"),
        ("name: small", "name: $(touch x)", "cannot be a file name"),
        ("name: small", "plots: [{name: ../x, x: n, y: n}]", r"plots\[0\].name"),
        ("name: small", "derived: {a: eror_l2}", "derived.a: unknown name .*'error_l2'"),
        ("name: small", "measure: {probes: {a: 9}}", "measure.probes.a: expected a point inside"),
        ("name: small", "name: !!python/object:os.system x", "tags are not supported"),
        ("  drift", "\tdrift", "line 9: not valid YAML.*tabs"),
        (SMALL, "", "is empty"),
        (SMALL, "- 1", "expected a mapping"),
        (SMALL, SMALL + "---\n" + SMALL, "several YAML documents"),
        # Limits
        ("[41, 81]", "[41, 1e12]", "an axis needs 3 to"),
        ("{steps: 10}", "{steps: 1e15}", "solver.steps: should be less than"),
        (
            "  n: [",
            "".join(f"  a{k}: [1, 2, 3, 4, 5]\n" for k in range(12)) + "  n: [",
            "250,000 cases",
        ),
        ("name: small", "title: " + "[" * 50 + "]" * 50, "may nest 32 levels"),
        ("name: small", "title: " + "[" * 5000 + "]" * 5000, "nest"),
        ("name: small", LAUGHS, "may hold 1,000,000 values"),
        ("name: small", "a: &a 1\nb: [" + "*a, " * 20_000 + "]", "10,000 aliases"),
        ("name: small", "title: &a [*a]", "has no anchor before it"),
        ("name: small", "# " + "x" * 9_000_000, "may have 8 MiB"),
    ],
    ids=lambda text: text[:24],
)
def test_a_fault_is_named_with_its_file_key_and_cause(tmp_path, old, new, message):
    assert old in SMALL
    with pytest.raises(Refusal, match=f"(?s)study.yaml: .*{message}"):
        cases_of(write(tmp_path, SMALL.replace(old, new)))


def mutations(content):
    """The content with each value in turn replaced by ones of other kinds."""
    yield from (None, True, "text", -1, 1e300, [], [[1]], {}, {"a": 1}, "$theta")
    if isinstance(content, dict):
        for key, value in content.items():
            yield from (content | {key: other} for other in mutations(value))
    elif isinstance(content, list):
        for k, value in enumerate(content):
            yield from ([*content[:k], other, *content[k + 1 :]] for other in mutations(value))


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("example", ["first-passage", "merton", "heston"])
def test_a_value_of_the_wrong_kind_anywhere_is_refused_cleanly(tmp_path, example):
    content = load(layout.EXAMPLES / f"{example}.yaml").content
    refused = 0
    for changed in mutations(content):
        try:
            cases_of(write(tmp_path, json.dumps(changed)))
        except Refusal:
            refused += 1
    assert refused > 200
