"""The compiled ramps, beside NumPy's interpolation."""

import math

import numpy as np
import pytest

from abcli.estimators.ramps import on_ramps

pytestmark = pytest.mark.usefixtures("checked_bounds")


@pytest.mark.parametrize("paths", [1, 8, 29])
def test_each_row_has_ramps_of_its_own(paths):
    values = np.random.default_rng(0).standard_normal((3, 40))[:, :paths]
    knots = np.array([[-1, 0, 0, 2], [-0.3, 0.1, 0.1, 0.2], [-2, 1, -2, 1]])
    expected = [
        (np.interp(x, ends[:2], [0, 1]) + np.interp(x, ends[2:], [0, 1])) / 2
        for x, ends in zip(values, knots, strict=True)
    ]
    assert on_ramps(values, knots.T) == pytest.approx(np.array(expected), abs=1e-15)


def test_a_ramp_of_one_rounding_tells_an_atom_from_all_above_it():
    knots = np.array([[0, math.ulp(0)] * 2]).T
    assert on_ramps(np.array([[-1e300, 0, math.ulp(0), 1e300]]), knots).tolist() == [[0, 0, 1, 1]]
