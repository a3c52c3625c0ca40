"""Bounds on intervals, the tracing of callables, and the features that the survey finds."""

import math

import numpy as np
import pytest
from scipy import interpolate, special

from dfadi_core import InputError, Problem, solve
from dfadi_core.spec import expression
from dfadi_core.spec.field import Field
from dfadi_core.spec.operations import FUNCTIONS, OPERATORS
from dfadi_core.spec.terms import Term
from dfadi_core.survey.features import survey
from dfadi_core.survey.intervals import bounds
from dfadi_core.survey.parts import outline
from problems import axis, final, line, mean

WIDE, UNIT, YEAR = (-10.0, 10.0), (0.0, 1.0), (0.0, 8760.0)


def read(given, extents):
    field = Field.read(given, {})
    field.check_names(list(extents), {})
    return field


def found(given, name="x", **extents):
    return survey(read(given, extents), name, extents)


ARITIES = {name: fewest for name, (_, fewest, _) in FUNCTIONS.items() if name != "delta"}
TREES = [(name, *"abc"[:n]) for name, n in (ARITIES | dict.fromkeys(OPERATORS, 2)).items()]
TREES += [("**", "a", power) for power in (-2.0, -1.0, -0.5, 2.0, 3.0)] + [("box", "a", 0.3)]


@pytest.mark.parametrize("tree", TREES, ids=str)
def test_bounds_hold_every_value_and_close_in_on_it(tree):
    random = np.random.default_rng(0)
    lower = random.uniform(-4, 4, (3, 400, 1)).round(1)
    widths = random.choice([0, 0.01, 0.5, 7], (3, 400, 1))
    points = lower + widths * random.choice([0, 1, *random.uniform(size=9)], (3, 400, 30))
    with np.errstate(all="ignore"):
        values = expression.evaluator(tree)(dict(zip("abc", points, strict=True)))
    box = dict(zip("abc", zip(lower, lower + widths, strict=True), strict=True))
    least, most = bounds(tree, box)
    # A negative number has a power only at whole exponents, which an interval leaves out.
    kept = np.isfinite(values) & ((tree != ("**", "a", "b")) | (points[0] >= 0))
    slack = 1e-12 * abs(np.where(kept, values, 0))
    assert ((least <= values + slack) & (values - slack <= most))[kept].all()
    inner = points[..., :1] + 0.00123
    least, most = bounds(tree, dict(zip("abc", zip(inner, inner + 1e-9, strict=True), strict=True)))
    with np.errstate(invalid="ignore"):
        assert np.nanmedian(most - least) < 1e-6


@pytest.mark.parametrize(
    "given, jumps",
    [
        ("abs(x) < 1e-6", [-1e-6, 1e-6]),
        ("x/abs(x)", [0]),
        ("x^3 + 1e-3*heaviside(x - 0.3)", [0.3]),
        ("floor(x/4)", [-8, -4, 0, 4, 8]),
        ("(x > 0)*x + sin(x)/x + where(x < 1, x, 1)", []),
        (lambda x: 1 if 0.3 < x < 0.30001 else 0, [0.3, 0.30001]),
        (interpolate.interp1d([-10, 0.3, 10], [1, 2, 3], "previous"), [0.3]),
    ],
)
def test_jumps_are_placed(given, jumps):
    assert found(given, x=WIDE).jumps == pytest.approx(jumps, abs=1e-11)


def test_every_pulse_of_a_year_is_found():
    expected = np.add.outer(np.arange(8760), [0, 0.01]).ravel()[1:]
    assert found("t % 1 < 0.01", "t", t=YEAR).jumps == pytest.approx(expected, abs=1e-10)


@pytest.mark.parametrize("given", ["t % 0.001 < 1e-5", "sin(1e4*t)"])
def test_too_many_features_are_refused(given):
    problem = line(axis(-1, 1, 11), given, 1, initial={"point": 0}, horizon=8760)
    with pytest.raises(InputError, match=r"drift\[0\]: has more than 200,000 jumps"):
        solve(problem, 10)


@pytest.mark.parametrize(
    "given, width",
    [
        ("exp(-((x - 1)/1e-5)^2)", 1.166e-5),
        ("100*x^2 + 1e-3/(1 + ((x - 1)/1e-5)^2)", 1.54e-5),
        ("1/(1 + exp((x - 1)/1e-5))", 4e-5),
        ("max(1 - abs(x - 1)/1e-5, 0)", 1e-5),
        ("where(x > 1, exp((1 - x)/1e-5), 0)", 1e-5),
        ("exp(-((x - 1)^2 + (y - 2)^2)/1e-10)", 1.166e-5),
        ("(x + y - 3)^2 + (x - y + 1)^2 < 1e-10", 1e-5),
        ("exp(-((x - 1)/1e-5)^2)*(abs(y - 2) < 1e-6)", 1.166e-5),
    ],
)
def test_a_narrow_feature_has_its_place_and_width(given, width):
    position, size = found(given, x=WIDE, y=WIDE).fronts
    assert position.size and abs(position - 1).max() < 3 * width
    assert size == pytest.approx(width, rel=0.5 if "y - 3" in given else 0.05)


@pytest.mark.parametrize(
    "given, at, power",
    [("1/x", 0, 1), ("(1 - x)^-0.8", 1, 0.8), ("abs(x - 0.3)^-0.5", 0.3, 0.5), ("log(x)", 0, 0)],
)
def test_a_pole_has_its_power(given, at, power):
    assert np.ravel(found(given, x=UNIT).poles) == pytest.approx([at, power], abs=1e-4)


@pytest.mark.parametrize("given", ["x*log(x)", "(1 - exp(-x))/x", "exp(-1/x)", "1/sqrt(x^2 + y^2)"])
def test_what_is_no_pole_along_a_wall(given):
    assert not found(given, x=UNIT, y=(-1.0, 1.0)).poles.position.size


def branching(x, t):
    if x < 0:
        x = -x
    x *= 2
    return max(x, t) if t > 0.5 or x > 3 else np.clip(special.expit(x), 0.6, 0.7)


def swallowing(x):
    try:
        return math.exp(x)
    except TypeError:
        return 0.0


@pytest.mark.parametrize(
    "function, traced",
    [
        (branching, True),
        (lambda x, t: np.where((x > 0) & ~(t > 0.3), np.hypot(x, t), np.zeros_like(x)), True),
        (lambda x: math.exp(x), False),
        (swallowing, False),
    ],
)
def test_a_traced_callable_has_the_same_values(function, traced):
    extents = {"x": WIDE, "t": UNIT}
    field = read(function, extents)
    tree, _, _, opaque = outline(field, extents)
    assert opaque != traced
    for time in (0.1, 0.4, 0.9):
        where = {"x": np.linspace(-9, 9, 50), "t": np.float64(time)}
        assert expression.evaluator(tree)(where) == pytest.approx(field(where))


def test_an_operation_may_supply_its_own_bounds():
    class Spike:
        def __call__(self, x):
            return np.interp(x, [1 - 1e-7, 1, 1 + 1e-7], [0, 1, 0])

        def bounds(self, x):
            return np.minimum(self(x[0]), self(x[1])), self(np.clip(1, *x))

    field = Term.applying(Spike(), Term("x")).field("")
    assert survey(field, "x", {"x": WIDE}).fronts.size == pytest.approx([1e-7] * 2, rel=0.05)


def test_a_callable_that_has_changed_is_surveyed_again():
    moment = [0.3]

    def drift(t):
        return 1e5 * (abs(t - moment[0]) < 5e-6)

    problem = Problem(**line(axis(-6, 6, 121), drift, 1, initial={"point": 0}, horizon=1))
    for moment[0] in (0.3, 0.7):
        assert mean(final(solve(problem, 20))) == pytest.approx(1, 1e-4)
