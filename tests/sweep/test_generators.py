"""Ranges, Sobol draws and ``exclude``: the values that they give, and what is refused."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dfadi_sweep.common.errors import Refusal
from dfadi_sweep.study.calls import read_call
from dfadi_sweep.study.document import load
from dfadi_sweep.study.generators import ranges
from dfadi_sweep.study.model import read_study
from studies import SMALL, cases_of, write


def study(folder, sigma):
    return read_study(load(write(folder, SMALL.replace("[0.8, 1.0]", sigma))))


def dimension(folder, sigma):
    return study(folder, sigma).file.grid.dimensions[0]


@pytest.mark.parametrize(
    "text, expected",
    [
        ("linspace(0.1, 1, 10)", np.linspace(0.1, 1, 10)),
        ("linspace(1, 2)", np.linspace(1, 2)),
        ("linspace(2, -1, num=4)", np.linspace(2, -1, 4)),
        ("linspace(3, 9, 1)", np.array([3.0])),
        ("linspace(0, 2*pi, 8, endpoint=False)", np.linspace(0, 2 * np.pi, 8, endpoint=False)),
        ("linspace(-pi, 2*pi, 4)", np.pi * np.arange(-1, 3)),
        ("linspace(theta/2, max(theta, 2), 2*theta)", np.linspace(0.75, 2, 3)),
        ("geomspace(0.01, 1, 40)", np.geomspace(0.01, 1, 40)),
        ("geomspace(-1e-30, -1e30, 7)", np.geomspace(-1e-30, -1e30, 7)),
        ("logspace(-2, 0.5, 6)", np.logspace(-2, 0.5, 6)),
        ("logspace(start=1, stop=4, num=4, base=2)", np.logspace(1, 4, 4, base=2)),
        ("arange(4)", np.arange(4)),
        ("arange(41, 82, 20)", np.arange(41, 82, 20)),
        ("arange(1, 0, \N{MINUS SIGN}0.25)", np.arange(1, 0, -0.25)),
        ("arange(1, 1.3, 0.1)", np.array([1, 1.1, 1.2])),
        ("arange(0, pi, pi/7)", np.pi / 7 * np.arange(7)),
        ("2^arange(4, 7) + 1", np.array([17, 33, 65])),
        ("round(geomspace(10, 100, 3))", np.array([10, 32, 100])),
        ("theta/arange(1, 4)", 1.5 / np.arange(1, 4)),
        ('[0, "logspace(-1, 0, 2)", 5]', np.array([0, 0.1, 1, 5])),
    ],
)
def test_a_range_means_what_it_does_in_numpy(tmp_path, text, expected):
    labels = np.array(dimension(tmp_path, text).labels)
    assert labels.dtype == expected.dtype
    np.testing.assert_allclose(labels, expected, rtol=5e-12)


def test_a_range_gives_the_cases_of_the_typed_values(tmp_path):
    typed, generated = (
        cases_of(write(tmp_path, SMALL.replace("[0.8, 1.0]", sigma).replace("[41, 81]", n))).ids
        for sigma, n in [
            ("[0.1, 0.2, 0.3, 0.4]", "[41, 81]"),
            ("linspace(0.1, 0.4, 4)", "linspace(41, 81, 2)"),
        ]
    )
    assert typed == generated


@settings(max_examples=60)
@given(
    st.sampled_from(["linspace", "geomspace", "logspace"]),
    st.floats(0.001, 3),
    st.floats(0.01, 5),
    st.integers(1, 40),
    st.integers(2, 5),
)
def test_a_refined_or_reversed_range_keeps_its_values(name, low, span, intervals, factor):
    def values(*arguments):
        return ranges.values(read_call(f"{name}{arguments}"), {})

    coarse = values(low, low + span, intervals + 1)
    assert values(low, low + span, factor * intervals + 1)[::factor] == coarse
    assert values(low + span, low, intervals + 1)[::-1] == coarse


def test_sobol_draws_fill_their_box_and_keep_their_start(tmp_path):
    def draws(text):
        return np.array([[row["a"], row["b"]] for row in dimension(tmp_path, text).settings])

    many = draws("sobol(64, a=[0, 8], b=[-theta*2, 5], seed=1)")
    assert len({tuple(cell) for cell in np.floor(many)}) == 64  # one in each unit square
    assert (many > [0, -3]).all() and (many < [8, 5]).all()
    np.testing.assert_equal(draws("sobol(5, seed=1, b=(-3, 5), a=[0, 8])"), many[:5])
    assert not np.isin(draws("sobol(5, a=[0, 8], b=[-3, 5])"), many).any()
    assert dimension(tmp_path, "sobol(1, lambda=[0, 1])").keys == ["lambda"]
    own = dimension(tmp_path, "sobol(3, sigma=[1, 2])")
    assert own.labels == [row["sigma"] for row in own.settings]


@pytest.mark.parametrize(
    "text, message",
    [
        ("{min: 0.01, max: 1, num: 40}", r"looks like a range: write linspace\(0.01, 1, 40\)"),
        ("{From: 1, To: theta, points: 5, log: true}", r"geomspace\(1, theta, 5\)"),
        ("{start: 1, stop: 2, step: 0.5}", r"arange\(1, 2, 0.5\)"),
        ("[{start: 1, stop: 2, num: 5}]", r"linspace\(1, 2, 5\)"),
        ("{linspace: [0, 1, 5]}", "looks like a range"),
        ("{range: {a: 0, b: 1}}", "looks like a range"),
        ("0.1:0.1:1", "looks like a range.*arange"),
        ("{from: 1, to: 2}", r"linspace\(1, 2, num\)"),
        ("[1..5]", "looks like a range"),
        ("[1, 2, ..., 9]", "looks like a range"),
        ("range(1, 5)", "looks like a range"),
        ("np.linspace(0, 1, 5)", r"write linspace\(0, 1, 5\)"),
        ("linespace(0, 1, 5)", "expected a list.*linspace"),
        ("[0, linspace(1, 2, 3)]", "put it in quotes"),
        ('{a: "linspace(1, 2, 3)"}', "cannot stand in a mapping"),
        ("linspace(0,5, 1,5, 3)", "decimal comma"),
        ("linspace(0, 1, 0.1)", "num.*whole number"),
        ("linspace(0, 1, 0)", "from 1 to 250,000"),
        ("linspace(0, 1, 1e12)", "from 1 to 250,000"),
        ("linspace(1, 1, 3)", "are equal"),
        ("linspace(1, 1 + 1e-11, 3)", "too close"),
        ("linspace(0, 1, nun=3)", "did you mean 'num'"),
        ("linspace(0, 1, 3, num=3)", "given twice"),
        ("linspace(0, thetta, 3)", "did you mean 'theta'"),
        ("linspace(0, n, 3)", "not swept names"),
        ("linspace(0, theta, 3)\n  theta: [1, 2]", "sweep.theta changes"),
        ("linspace(0, 1/0, 3)", "not finite"),
        ("1/linspace(0, 1, 3)", "not finite"),
        ("logspace(1, 1000, 3)", "not finite"),
        ("logspace(1, 1e9, 3)", "not finite"),
        ("geomspace(0, 1, 3)", "cannot be 0"),
        ("arange(1, 0, 0.1)", "is empty"),
        ("arange(0, 1, 0)", "cannot be 0"),
        ("arange(0, 1, 1e-9)", "250,000 values"),
        ("round(linspace(1, 2, 5))", "duplicate value 1"),
        ("arange(3) + arange(3)", "one range"),
        ("sobol(8)", "an interval for each name"),
        ("sobol(8, a=[1, 0])", "low end must be below"),
        ("sobol(8, a=[0,5, 1])", r"a=\[low, high\]"),
        ("sobol(8, a=[0, 1], seed=-1)", "seed must be"),
        ("sobol(8, a=[0, 1], a=[0, 2])", "given twice"),
        ("2*sobol(8, a=[0, 1])", "part of an expression"),
    ],
)
def test_a_bad_dimension_is_refused(tmp_path, text, message):
    with pytest.raises(Refusal, match=rf"study.yaml: sweep.sigma(\[1\])?: .*{message}"):
        study(tmp_path, text)


@pytest.mark.parametrize(
    "text", ["{low: 0.5, high: 1}", "{min: 0.5, mean: 1, max: 2}", "{first: 1, last: 2}"]
)
def test_labelled_choices_are_not_taken_for_ranges(tmp_path, text):
    assert len(dimension(tmp_path, text).labels) == text.count(":")


CHOICES = {
    "scheme": ["hv", "df-adi"],
    "kernel": {"none": None, "merton": {"rate": 3}},
    "level": [{"n": 41, "m": "n/2"}, {"n": 81, "m": "n/2"}],
    "sigma": "linspace(0.1, 0.3, 3)",
}


@pytest.mark.parametrize(
    "condition, truth",
    [
        ("sigma == 0.3", lambda s, k, n, x: x == 0.3),
        ("sigma < 0.2 and n > 50", lambda s, k, n, x: x < 0.2 and n > 50),
        ("twice > 0.5 or m > 40", lambda s, k, n, x: x > 0.25 or n > 80),
        ("level == 0", lambda s, k, n, x: n == 41),
        ('scheme == "hv"', lambda s, k, n, x: s == "hv"),
        ("scheme == df-adi", lambda s, k, n, x: s != "hv"),
        ("'none' != kernel and n==41", lambda s, k, n, x: k != "none" and n == 41),
        ("not scheme == 'hv'", lambda s, k, n, x: s != "hv"),
        (
            "kernel in [merton] and sigma not in (0.1, 0.2)",
            lambda s, k, n, x: k != "none" and x > 0.2,
        ),
        ("kernel == 'merton' and rate*sigma > 0.5", lambda s, k, n, x: k != "none" and x > 0.1),
        ("not (kernel == 'none' or rate > n)", lambda s, k, n, x: k != "none"),
        (["kernel == 'none'", "rate*sigma > 0.5"], lambda s, k, n, x: k == "none" or x > 0.1),
        ("theta > 2", lambda s, k, n, x: False),
    ],
)
def test_exclude_holds_for_just_these_cases(tmp_path, condition, truth):
    parameters = {"theta": 1.5, "twice": "2*sigma"}
    path = write(tmp_path, sweep=CHOICES, exclude=condition, parameters=parameters)
    assert read_study(load(path)).excluded.tolist() == [
        truth(s, k, n, x)
        for s in CHOICES["scheme"]
        for k in CHOICES["kernel"]
        for n in (41, 81)
        for x in (0.1, 0.2, 0.3)
    ]


@pytest.mark.parametrize(
    "condition, message",
    [
        ("sigma > 0", "every case is excluded"),
        ("sigm > 0.2", "did you mean 'sigma'"),
        ("error_l2 > 1", "only parameters and swept names"),
        ("scheme == 'hw'", "scheme: unknown value 'hw'"),
        ("n == '41'", "holds no text"),
        ("rate > 1", "is undefined for scheme=hv kernel=none"),
        ("scheme > 1", "is undefined"),
        ("2*n in [82]", "must stand alone"),
        ("n = 41", "write =="),
        ("(n > 41) & (sigma > 0.1)", "and, or, not"),
        ([{"n": 41}], "expected a condition"),
    ],
)
def test_a_bad_exclude_is_refused(tmp_path, condition, message):
    with pytest.raises(Refusal, match=f"study.yaml: exclude: .*{message}"):
        cases_of(write(tmp_path, sweep=CHOICES, exclude=condition))


def test_generated_dimensions_count_towards_the_limit(tmp_path):
    with pytest.raises(Refusal, match=r"sweep.b: a study may have 250,000 cases, not 1,000,000"):
        study(tmp_path, "arange(1000)\n  b: arange(1000)")


def test_an_excluded_case_may_be_invalid(tmp_path):
    text = SMALL.replace("sigma^2", "sigma - 0.9")
    with pytest.raises(Refusal, match="not positive semidefinite"):
        cases_of(write(tmp_path, text, exclude="n > 50"))
    cases = cases_of(write(tmp_path, text, exclude="sigma < 0.9"))
    assert len(cases.tasks) == 2 and not cases.notes
