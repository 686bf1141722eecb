"""The compiled count of values against edges, beside NumPy's search."""

import numpy as np
import pytest

from abcli.estimators.quantiles import EDGES, SLOTS, count_into, edges_from

pytestmark = pytest.mark.usefixtures("checked_bounds")

LAWS = {
    "normal": lambda z: z,
    "one heavy tail": lambda z: np.exp(6 * z),
    "two heavy tails": lambda z: np.sinh(8 * z),
    "atoms at both ends": lambda z: np.clip(z, -0.3, 1),
    "few values": np.round,
    "one value": lambda z: 0 * z + 7,
    "nearly one value": lambda z: np.where(z > 3, z, 0),
    "a range that overflows": lambda z: 1.7e308 * np.tanh(z),
    "a range that underflows": lambda z: 1e-320 * z,
    "far from zero": lambda z: 1e15 + z,
}


@pytest.mark.parametrize(("first", "later"), [(EDGES, 5003), (EDGES, 1), (100, 100), (3, 3)])
def test_each_value_is_counted_on_or_between_the_right_edges(first, later):
    z = np.random.default_rng(0).standard_normal(first + later)
    rows = np.array([law(z) for law in LAWS.values()])
    edges, counts = edges_from(rows[:, :first]), np.zeros((len(LAWS), SLOTS), dtype=np.uint32)

    count_into(counts, rows[:, :first], edges)
    count_into(counts, rows[:, first:], edges)

    for name, values, own, counted in zip(LAWS, rows, edges, counts, strict=True):
        below = own.searchsorted(values)
        expected = np.bincount(2 * below + (own[below] == values), minlength=SLOTS)
        assert np.array_equal(counted, expected), name
