"""The compiled distances against NumPy's."""

import numpy as np
import pytest

from abcli.estimators.distances import raise_to_largest

pytestmark = pytest.mark.usefixtures("checked_bounds")


@pytest.mark.parametrize("states", [1, 3])
@pytest.mark.parametrize("paths", [1, 4, 15])
@pytest.mark.parametrize("unit", [1e-200, 1, 1e200])
def test_the_largest_distance_in_any_units(states, paths, unit):
    own, other = unit * np.random.default_rng(0).normal(size=(2, states, 12, 16))
    own, other, sup = own[:, 1::3, :paths], other[:, :4, :paths], np.full(paths, unit / 2)
    expected = np.maximum(sup, np.hypot.reduce(abs(own + unit - other)).max(axis=0))
    raise_to_largest(sup, own, other, unit)
    np.testing.assert_allclose(sup, expected, rtol=1e-15)


@pytest.mark.parametrize("states", [1, 2])
def test_zero_infinity_and_nan_are_kept(states):
    own, sup = np.zeros((states, 2, 5)), np.zeros(5)
    own[0, 0] = 0, np.inf, np.nan, 3, np.nan
    raise_to_largest(sup, own, np.zeros_like(own), 0.0)
    np.testing.assert_array_equal(sup, own[0, 0])
