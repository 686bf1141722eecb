"""Expressions: parsing, printing and derivatives."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from abcli import SpecError
from abcli.expressions.derivatives import derivative, times_own_derivative
from abcli.expressions.parser import parse
from abcli.expressions.tree import FUNCTIONS, evaluate, show


def value(text, **names):
    return evaluate(parse(text), names)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1e-7", 1e-7),
        ("1/252", 1 / 252),
        ("2^-9", 1 / 512),
        ("-pi/2", -math.pi / 2),
        ("-x^2", -9),
        ("2^x^2", 512),
        ("2**x * 2", 16),
        ("12 / x / 2", 2),
        ("1 - x - 1", -3),
        ("1 < x < 2", 0),
        ("where(x >= 3, 5, 6)", 5),
        ("max(1, x, 2) + min(x, 0)", 3),
        ("arctan(1) - atan(1)", 0),
        ("lambda * gamma * beta * N * E * I", 64),
        ("λ·x² − 1", 17),
        ("x⁻¹", 1 / 3),
        ("½ × x", 1.5),
        ("010", 10),
        ("(x - 1)^+ - 2", 0),
        ("(1 - x)^+", 0),
        ("(1 - x)^- * 5", 10),
        ("max((x - 1)^{+}, 0) + x^(-)", 2),
        ("-(x - 1)⁺^2", -4),
        ("x^-2", 1 / 9),
        ("x^- 2", 1 / 9),
        ("x^+2", 9),
        ("sign(1 - x) + 2 * sign(x - 3) + 4 * sign(x)", 3),
    ],
)
def test_values(text, expected):
    names = dict.fromkeys(("lambda", "gamma", "beta", "N", "E", "I"), 2.0)
    assert value(text, x=3.0, **names) == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("2x", r"write 2 \* x"),
        ("x(1-x)", r"write x \* \(\.\.\.\)"),
        ("(1-x)(1+x)", "operator is missing"),
        ("0,01", "decimals with a point"),
        ("sqr(x)", "Did you mean 'sqrt'"),
        ("sqrt x", "is a function"),
        ("x^- x", r"negative part. For a power, write \^-x"),
        ("(x", "never closed"),
        ("max(x)", "two or more"),
        ("9^9^9", "not a finite number"),
        ("1/0", "not a finite number"),
        ("1e999", "out of range"),
        ("(" * 60 + "x" + ")" * 60, "nesting"),
        ("+".join("x" * 300), "chains more than"),
        ("x" * 2001, "more than 2000 characters"),
        ("__import__('os')", "not a function"),
        ("x.real", "not expected"),
        ("[x for x in x]", "not expected"),
    ],
    ids=lambda text: text[:20],
)
def test_refusals(text, message):
    with pytest.raises(SpecError, match=message):
        parse(text)


PIECES = [*"xt12.e+-*/^(),<= λ²−_", "**", "sqrt(", "max(", "where(", "inf", "1e308", "pi", "0"]


@given(st.text(max_size=30) | st.lists(st.sampled_from(PIECES), max_size=12).map("".join))
def test_any_text_parses_and_prints_back_or_is_refused(text):
    try:
        tree = parse(text)
    except SpecError as error:
        assert str(error).endswith((".", "?"))
    else:
        assert parse(show(tree)) == tree


ARITHMETIC = st.recursive(
    st.sampled_from(["x", "t", "2.5"]),
    lambda inner: (
        st.tuples(inner, st.sampled_from(["+", "-", "*", "*-"]), inner).map("".join)
        | inner.map("({})".format)
        | inner.map("({})**2".format)
    ),
    max_leaves=8,
)


@given(ARITHMETIC)
def test_precedence_is_pythons_and_survives_printing(text):
    assert value(text, x=0.5, t=-1.25) == pytest.approx(eval(text, {"x": 0.5, "t": -1.25}))
    assert parse(show(parse(text))) == parse(text)


@pytest.mark.parametrize(
    "text",
    [f"{name}(x / 2 + {int(name == 'acosh')})" for name in FUNCTIONS]
    + ["x^x", "x^2.5 / (1 + x)", "max(x, 1 - x) * min(x^2, 0.3)", "where(x < 0.5, -x, x^3)"],
)
def test_derivatives_match_differences(text):
    x, h = np.array([0.2, 0.7]), 1e-5
    slope = (value(text, x=x + h) - value(text, x=x - h)) / (2 * h)
    np.testing.assert_allclose(evaluate(derivative(parse(text)), {"x": x}), slope, rtol=1e-7)
    product = evaluate(times_own_derivative(parse(text)), {"x": x})
    np.testing.assert_allclose(product, slope * value(text, x=x), rtol=1e-7)


def test_the_milstein_term_is_finite_where_a_root_vanishes():
    assert evaluate(times_own_derivative(parse("3 * sqrt(x)")), {"x": 0.0}) == 4.5
