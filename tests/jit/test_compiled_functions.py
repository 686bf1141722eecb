"""Compiled expressions beside libm and NumPy."""

import math
from dataclasses import dataclass

import numpy as np
import pytest

from abcli.expressions.formula import Formula
from abcli.expressions.parser import parse
from abcli.expressions.tree import FUNCTIONS, evaluate
from abcli.jit import machine
from abcli.jit.formula import traced
from abcli.jit.lanes import Shape, groups
from abcli.jit.signatures import Real, Reals
from abcli.jit.values import as_real


def value(text, **names):
    return evaluate(parse(text), names)


@dataclass(frozen=True)
class Typed:
    digest: str  # the text of a formula


def apply(typed, x: Reals, y: Real):
    for lanes in groups(x.columns, Shape(4, 2)):
        inputs = {"x": x[0, lanes], "y": y}
        x[0, lanes] = as_real(traced(Formula.of(parse(typed.digest)), inputs))


def compiled(text, x, y=0.0):
    """`y` reaches the code at run time, as a parameter does."""
    padded = np.pad(np.array(x, dtype=float), (0, -len(x) % 4))
    machine.compiled(apply, Typed(text))(padded, y)
    return padded[: len(x)]


def ulps(found, expected):
    return np.abs(found - expected) / np.spacing(np.abs(expected))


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


WIDE = np.concatenate([UNIT, 5 * UNIT, np.sign(UNIT) * np.exp(600 * UNIT[::-1])])


@pytest.mark.parametrize(
    ("name", "x"),
    [
        ("tan", np.concatenate([7 * UNIT, 1e9 * UNIT])),
        *((name, np.concatenate([3 * UNIT, 710 * UNIT, UNIT**9])) for name in ("sinh", "cosh")),
        *((name, WIDE) for name in ("tanh", "atan", "asinh")),
        *(
            (name, np.concatenate([UNIT, UNIT**9, 1 - UNIT**2]))
            for name in ("asin", "acos", "atanh")
        ),
        ("acosh", 1 + np.abs(WIDE)),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_derived_functions_are_within_six_ulps_of_libm(name, x):
    """Each takes two functions that are within two ulps, and then a few roundings."""
    assert ulps(compiled(f"{name}(x)", x), np.array(list(map(getattr(math, name), x)))).max() <= 6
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


@pytest.mark.parametrize("second", ["1 - x", "-x", "abs(x)", "x - x", "x + y", "1 - y"])
def test_min_passes_on_nan_from_an_operand_that_is_like_the_first(second):
    x, y = np.array([0.25, 0.75, math.nan, math.inf]), math.nan
    with np.errstate(invalid="ignore"):
        expected = np.minimum(x, eval(second))
    np.testing.assert_array_equal(compiled(f"min(x, {second})", x, y), expected)


def test_min_and_max_pass_on_nan():
    assert np.isnan(compiled("max(0, sqrt(x)) * min(sqrt(y), 0)", [-1.0], 1.0)).all()
    assert np.isnan(compiled("max(0, sqrt(x)) * min(sqrt(y), 0)", [1.0], -1.0)).all()


def test_a_product_that_is_used_twice_is_not_fused():
    assert not compiled("x*y - x*y", UNIT[:100], 0.3).any()
    assert not compiled("max(x*y, -1) - x*y", UNIT[:100], 0.3).any()
