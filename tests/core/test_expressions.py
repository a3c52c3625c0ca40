"""Expressions compute what Python would, and nothing else."""

import math

import flint
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from dfadi_core.spec import expression
from dfadi_core.spec.field import Field, resolve
from dfadi_core.spec.operations import FUNCTIONS


@pytest.mark.parametrize(
    "text, value",
    [
        ("-a^2", -9),
        ("2^-1^2", 0.5),
        ("\N{MINUS SIGN}a² \N{MULTIPLICATION SIGN} 2", -18),
        ("lambda*θ + π", 1 + math.pi),
        ("1e-3*a", 0.003),
        ("where(1 < a <= 3, max(1, a, 2), 0)", 3),
        ("1 if not a else b", 6),
        ("erf(0) + heaviside(0)", 0.5),
    ],
)
def test_values(text, value):
    assert resolve(text, {"a": 3, "lambda": 2, "θ": 0.5, "b": "2*a"}) == pytest.approx(value)


@pytest.mark.parametrize(
    "text, cause",
    [
        ("__import__('os')", "is not allowed"),
        ("x.real", "not allowed"),
        ("x[0]", "not allowed"),
        ("[1]*9", "not allowed"),
        ("'text'", "not allowed"),
        ("(y := 1)", "not allowed"),
        ("sin(x, out=x)", "not allowed"),
        ("lambda: 1", "cannot read"),
        ("1 # more", "cannot read"),
        ("0,5", "decimal comma"),
        ("0,05*x", "decimal comma"),
        ("2x", r"write \*"),
        ("max(x", "quote"),
        ("sinn(x)", "did you mean 'sin'"),
        ("-" * 3000 + "1", "nest|cannot read"),
        ("x+" * 4000 + "1", "too many operations|too large"),
        ("(" * 6 + "x" + ("+x" * 30 + ")") * 6, "may nest 150"),
        ("1+" * 300_000 + "1", "characters"),
    ],
    ids=lambda text: text[:20],
)
def test_refusals(text, cause):
    with pytest.raises(ValueError, match=cause):
        resolve(text, {})


def test_the_canonical_text_of_a_large_expression_reads_back():
    parameters = {f"a{k}": f"a{k + 1} - sin(a{k + 1})" for k in range(7)} | {"a7": "-x/3 - -0.1"}
    tree = resolve("a0", parameters)
    assert len(expression.unparse(tree)) > 4000 and resolve(expression.unparse(tree), {}) == tree


@pytest.mark.parametrize("count", [33, 200, 800])
@pytest.mark.parametrize("symbols", ["+", "+--", "*//", ["+", "*", "-", "/"], [" and "]])
def test_a_flat_sum_or_product_may_be_long(count, symbols):
    text = "x" + "".join(f"{symbols[k % len(symbols)]}(x+{k % 7}/999)" for k in range(count - 1))
    tree, expected = resolve(text, {}), eval(text, {"x": 1.001})
    expected = 1 if "and" in text else expected
    assert Field(tree)({"x": np.array(1.001)}) == pytest.approx(expected, rel=1e-12)
    assert resolve(expression.unparse(tree), {}) == tree


@given(st.floats(0.01, 30), st.floats(-5, 5) | st.integers(-20, 20))
def test_constants_are_correctly_rounded_so_that_no_processor_changes_them(a, b):
    with flint.ctx.workdps(100):
        x = flint.arb(a)
        exact = {"a^b": x**b, "exp(a)": x.exp(), "log(a)": x.log(), "sinh(a)": x.sinh()}
    for text, value in exact.items():
        assert resolve(text, {"a": a, "b": b}) == float(value), text


@pytest.mark.parametrize("a", [-1e300, -2.5, -1, -0.0, 1e-300, 0.3, 1, 25, 1e22, math.inf])
def test_a_constant_has_the_value_that_a_variable_would_give(a):
    unary = [f"{name}(a)" for name, (_, fewest, _) in FUNCTIONS.items() if fewest == 1]
    for text in [*unary, "a^3", "a^-2", "a^0.3", "a^101", "2^a", "(-1)^a", "atan2(a, -2)"]:
        variable = Field(resolve(text, {}))({"a": np.float64(a)})
        np.testing.assert_allclose(resolve(text, {"a": a}), variable, rtol=1e-13, err_msg=text)


def test_nothing_runs_long():
    assert resolve("9^9^9^9", {}) == math.inf
    doubling = {f"a{k}": f"a{k + 1} + a{k + 1}" for k in range(60)}
    with pytest.raises(ValueError, match="too large"):
        resolve("a0", doubling)
    with pytest.raises(ValueError, match="in terms of itself"):
        resolve("a", {"a": "b + 1", "b": "a"})


TEXTS = st.recursive(
    st.sampled_from(["x", "a", "2.0", "0.5", "3.0"]),
    lambda inner: st.one_of(
        st.builds("{} {} {}".format, inner, st.sampled_from("+-*"), inner),
        st.builds("{}({})".format, st.sampled_from(["sin", "tanh", "-", ""]), inner),
        st.builds("({}) ** 2".format, inner),
        st.builds("max({}, {})".format, inner, inner),
    ),
    max_leaves=10,
)


@given(TEXTS, st.floats(-2, 2), st.floats(-2, 2))
def test_agrees_with_python_and_with_its_own_text(text, x, a):
    expected = eval(text, {"x": x, "a": a, "sin": math.sin, "tanh": math.tanh})
    tree = resolve(text.replace("**", "^"), {"a": a})
    assert Field(tree)({"x": np.array(x)}) == pytest.approx(expected, rel=1e-9, abs=1e-9)
    assert resolve(expression.unparse(tree), {}) == tree


@given(st.text(max_size=30) | st.text("x1e.+-*/^(),[]'_ \0lambda", max_size=30))
def test_any_text_gives_a_tree_or_a_value_error(text):
    try:
        assert isinstance(resolve(text, {}), float | str | tuple)
    except ValueError as error:
        assert str(error)
