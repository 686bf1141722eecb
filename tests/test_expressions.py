"""Expressions: parsing, derivatives, and the compiled functions beside libm."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from abcli import SpecError
from abcli.engine.kernels import FIRST_PARAMETER, apply_formula
from abcli.model.calculus import derivative, times_own_derivative
from abcli.model.codegen import write_source
from abcli.model.expression import FUNCTIONS, evaluate, show
from abcli.model.parser import parse


def value(text, **names):
    return evaluate(parse(text), names)


def compiled(text, x, y=0.0):
    """`y` reaches the code at run time, as a parameter."""
    x = np.array(x, dtype=float)[None]
    out, constants = np.empty_like(x), np.array([0.0] * FIRST_PARAMETER + [y])
    source = write_source({"formula": parse(text)}, ("x", "t"), ["y"])
    apply_formula(source, x, np.zeros(1), constants, out)
    return out[0]


def ulps(found, expected):
    return np.abs(found - expected) / np.spacing(np.abs(expected))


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
    assert evaluate(derivative(parse(text)), {"x": x}) == pytest.approx(slope, rel=1e-7)
    product = evaluate(times_own_derivative(parse(text)), {"x": x})
    np.testing.assert_allclose(product, slope * value(text, x=x), rtol=1e-7)


def test_the_milstein_term_is_finite_where_a_root_vanishes():
    assert evaluate(times_own_derivative(parse("3 * sqrt(x)")), {"x": 0.0}) == 4.5


UNIT = np.random.default_rng(0).uniform(-1, 1, 200_000)
EDGES = [0.0, 5e-324, -1.0, 1.0, 710.0, -746.0, math.inf, -math.inf, math.nan]


@pytest.mark.parametrize(
    ("name", "x"),
    [
        ("exp", np.concatenate([UNIT, 708 * UNIT])),
        ("log", np.concatenate([1 + UNIT / 2, np.exp(725 * UNIT - 18)])),
        ("sin", np.concatenate([7 * UNIT, 1e9 * UNIT, np.pi * np.arange(1, 1000)])),
        ("cos", np.concatenate([7 * UNIT, 1e9 * UNIT, np.pi / 2 * np.arange(1, 1000)])),
    ],
    ids=["exp", "log", "sin", "cos"],
)
def test_vector_functions_are_within_two_ulps_of_libm(name, x):
    expected = np.array(list(map(getattr(math, name), x)))
    assert ulps(compiled(f"{name}(x)", x), expected).max() <= 2
    np.testing.assert_allclose(compiled(f"{name}(x)", EDGES), value(f"{name}(x)", x=EDGES), 1e-15)


@pytest.mark.parametrize("y", [0.7, -1.3, 3.0, -2.0, 0.0])
def test_powers(y):
    x = np.exp(20 * UNIT)
    # The error of the logarithm is magnified by the size of the exponent.
    assert np.all(ulps(compiled("x^y", x, y), x**y) <= 2 + 4 * np.abs(y * np.log(x)))
    edges = [0.0, -2.0, 1.0, -1.0, math.inf, math.nan]
    np.testing.assert_allclose(compiled("x^y", edges, y), value("x^y", x=edges, y=y), 1e-15)


def test_every_operation_compiles_to_what_numpy_gives():
    terms = [f"{name}(x + {int(name == 'acosh')})" for name in FUNCTIONS]
    terms += [f"x^{p}" for p in (0, 1, 2, 3, 7, 0.5, 1.5, 2.5, -1, -0.5, -3)]
    terms += ["min(x, y)", "max(x, y)", "where(x < y, 1, -x)", "(x >= y)", "(x != y) / x"]
    text = " + ".join(f"{k + 1} * {term}" for k, term in enumerate(terms))
    x = np.linspace(0.1, 0.9, 41)
    assert compiled(text, x, 0.4) == pytest.approx(value(text, x=x, y=0.4), rel=1e-13)


def test_min_and_max_pass_on_nan():
    assert np.isnan(compiled("max(0, sqrt(x)) * min(sqrt(y), 0)", [-1.0], 1.0)).all()
    assert np.isnan(compiled("max(0, sqrt(x)) * min(sqrt(y), 0)", [1.0], -1.0)).all()
