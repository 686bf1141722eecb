"""The tracer's own parts, against Python and NumPy."""

import gc
import math
import operator
import weakref
from fractions import Fraction
from typing import NamedTuple

import numpy as np
import pytest

from abcli.jit import machine, values
from abcli.jit.control import Cell, as_long_as, loop, return_if, when
from abcli.jit.lanes import Lanes, Shape, any_lane, as_bits, each_lane, groups, vectors_then_rest
from abcli.jit.machine import compiled
from abcli.jit.memory import Parked, constant_row, scratch
from abcli.jit.signatures import Integer, Integers, Real, Reals, call_apart, call_at, packed, read

pytestmark = pytest.mark.usefixtures("checked_bounds")

REALS = np.array([0.0, -0.0, 1.5, -2.25, 1e300, 5e-324, math.inf, math.nan])
SHAPE = Shape(4, 2)
ON_REALS = {
    **{name: (getattr(operator, name),) * 2 for name in ("add", "sub", "mul", "truediv")},
    **{name: (getattr(operator, name),) * 2 for name in ("lt", "le", "gt", "ge", "eq", "ne")},
    "lesser": (values.lesser, lambda a, b: np.where(b < a, b, a)),
    "greater": (values.greater, lambda a, b: np.where(b > a, b, a)),
    "copysign": (values.copysign, np.copysign),
    "from a constant": (lambda a, b: 2 - abs(a) / -b,) * 2,
    "logic": (lambda a, b: ~(a < b) & (a > 0) | (b == 0),) * 2,
    "root and floor": (
        lambda a, b: values.sqrt(a) + values.floor(b),
        lambda a, b: np.sqrt(a) + np.floor(b),
    ),
}


def on_reals(name, a: Reals, b: Real, out: Reals):
    for lanes in vectors_then_rest(a.columns, SHAPE):
        out[0, lanes] = values.as_real(ON_REALS[name][0](a[0, lanes], b))


@pytest.mark.parametrize("name", ON_REALS)
def test_an_operation_on_reals_is_numpys_in_vectors_and_alone(name):
    a, out = np.resize(REALS, 23), np.empty(23)
    for b in REALS:
        compiled(on_reals, name)(a, b, out)
        with np.errstate(all="ignore"):
            np.testing.assert_array_equal(out, ON_REALS[name][1](a, b))


ON_INTEGERS = "add", "sub", "mul", "floordiv", "mod", "lshift", "rshift", "and_", "or_", "xor"


def on_integers(a: Integer, b: Integer, out: Integers):
    for k, name in enumerate(ON_INTEGERS):
        out[0, k] = getattr(operator, name)(a, b)
    out[1, 0], out[1, 1], out[1, 2] = -a >> 1, values.shifted_down(-a, 60), values.as_integer(a / b)


def test_operations_on_integers_are_pythons():
    compiled(on_integers)(1000, 7, out := np.zeros((2, len(ON_INTEGERS)), dtype=np.int64))
    assert out[0].tolist() == [getattr(operator, name)(1000, 7) for name in ON_INTEGERS]
    assert out[1, :3].tolist() == [-500, 15, 142]


def rounding(x: Real, out: Reals):
    out[0, 0], out[0, 1] = x * x - 1.0, values.fused_multiply_add(x, x, -1.0)


def test_a_product_is_fused_only_where_the_code_says_so():
    compiled(rounding)(x := 1 + 2.0**-30, out := np.empty(2))
    assert out.tolist() == [x * x - 1.0, float(Fraction(x) ** 2 - 1)] and out[0] != out[1]


def collatz(n: Integer):
    return_if(n < 1, -1.0)
    value, count = Cell(n), Cell(0.0)
    with as_long_as(lambda: value.value != 1):
        value.value = values.where(value.value % 2 == 0, value.value // 2, 3 * value.value + 1)
        count.value += 1
    return count.value


def longest_collatz(stop: Integer, address: Integer):
    best = Cell(0.0)
    for n in loop(1, stop, 2):
        with when((length := call_apart(collatz, n)) > best.value):
            best.value = length
    return best.value + 1000 * call_at(address, 6)


def test_loops_branches_and_calls():
    alone = compiled(collatz)
    assert (alone(27), alone(0)) == (111, -1)
    assert compiled(longest_collatz)(30, alone.address) == 111 + 8000


def negatives_by_lane(x: Reals, bits: Integers):
    table = constant_row([10.0, 20.0])
    for lanes in groups(x.columns, SHAPE):
        own = x[0, lanes]
        parked = Parked(own)
        with when(any_lane(own < 0)):
            bits[0, lanes.starts[0]] = as_bits(own < 0)
        for lane in each_lane(as_bits(own < 0)):
            parked[lane] = 0.0
        x[0, lanes] = parked.value + table[0, lanes.numbers & 1]


def test_single_lanes_and_a_short_last_group():
    x, bits = np.array([1.0, -1, 2, 3, 4, 5, -6, 7, 8, -9, 10, 11]), np.zeros(12, dtype=np.int64)
    expected = np.maximum(x, 0) + [10, 20] * 6
    compiled(negatives_by_lane)(x, bits)
    assert x.tolist() == expected.tolist()
    assert (bits[0], bits[8]) == (0b01000010, 0b00100010)  # the last vector is repeated


class Weighted(NamedTuple):
    weight: Real
    row: Integer
    numbers: Reals


def weighted_sum(first: Weighted, table: Integers):
    total = Cell(first.weight * first.numbers[first.row, 1])
    for k in loop(0, table.rows):
        own = read(Weighted, table, k)
        total.value += own.weight * own.numbers[own.row, 1]
    return total.value


def test_records_travel_by_name_and_arrays_with_their_strides():
    numbers = np.arange(40.0).reshape(4, 10)
    rows = [
        {"numbers": numbers[::2, 3:], "row": 1, "weight": 0.5},
        {"weight": 2.0, "row": 0, "numbers": numbers[3]},
    ]
    assert compiled(weighted_sum)(rows[1], packed(Weighted, rows)) == 62 + 12 + 62


@pytest.mark.parametrize(
    "wrong", [{"numbers": np.zeros((2, 4))[:, ::2]}, {"numbers": np.zeros(4, int)}, {"rows": 0}]
)
def test_a_wrong_argument_is_refused(wrong):
    with pytest.raises(TypeError):
        packed(Weighted, [{"weight": 1.0, "row": 0, "numbers": np.zeros(4)} | wrong])


def poke(how, x: Reals, row: Integer, column: Integer):
    match how:
        case "number":
            x[row, column] = 1.0
        case "vector":
            x[row, Lanes(4, (column - 3,))] = 1.0
        case "slice":
            x.with_rows(row, 5).with_columns(column, 5)[0, 0] = 1.0
        case "stack":
            scratch(2, 4)[row, column] = 1.0


@pytest.mark.parametrize("how", ["number", "vector", "slice", "stack"])
@pytest.mark.parametrize("place", [(2, 3), (1, 4), (-1, 3), (1, -1)])
def test_an_index_outside_its_array_is_caught_and_does_no_harm(how, place):
    around = np.zeros((4, 8))
    with pytest.raises(IndexError):
        compiled(poke, how)(around[1:3, 2:6], *place)
    assert not around.any()
    compiled(poke, how)(around[1:3, 2:6], 1, 3)
    assert around[2, 5] == (how != "stack")


def misuse(how, x: Real, many: Reals):
    match how:
        case "if":
            many[0, 0] = 1.0 if x > 0 else 0.0
        case "bits of a real":
            many[0, 0] = x & 1
        case "a branch on lanes":
            with when(many[0, Lanes(4, (0,))] > 0):
                pass


@pytest.mark.parametrize("how", ["if", "bits of a real", "a branch on lanes"])
def test_a_misused_value_is_an_error_while_tracing(how):
    with pytest.raises(TypeError):
        compiled(misuse, how)


def scaled(factor, x: Real):
    return x * factor


def test_code_is_not_cached_by_what_has_no_content():
    with pytest.raises(TypeError, match="digest"):
        compiled(scaled, lambda: 2)


def test_code_that_was_not_used_for_long_is_unloaded_unless_it_is_held():
    held, dropped = compiled(scaled, -1.0), weakref.ref(compiled(scaled, -2.0))
    for factor in range(machine.MOST_LOADED):
        assert compiled(scaled, factor)(2.0) == 2 * factor
    gc.collect()
    assert dropped() is None and held(2.0) == -2
