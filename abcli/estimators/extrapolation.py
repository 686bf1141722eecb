"""Richardson's extrapolation of values on grids that halve, with a bound on its error.

A term in h², h⁴ or h⁶ is removed only if the last three values fall at the rate that it predicts.
The bound is then the change in the extrapolated value from the grid before.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from abcli.arrays import Floats
from abcli.thresholds import EXPECTED_RATE

_MOST_TERMS = 3
_CHANCE = 64  # an extrapolation is not believed to beat its own correction by more than this


class Extrapolated(NamedTuple):
    """Limits and their error bounds. `converges` is true where the gaps fall at least like h²."""

    values: Floats
    errors: Floats
    converges: NDArray[np.bool_]


def extrapolated(values: Floats) -> Extrapolated:
    """Return the limits of [grid, quantity]. There are three grids or more, the coarsest first."""
    with np.errstate(all="ignore"):
        before, last = np.abs(np.diff(values[-3:], axis=0))
        # A gap may be small by a change of sign, so with no known rate the one before counts too.
        best, error = values[-1], last + before
        converges = before * EXPECTED_RATE >= 4 * last
        is_regular = np.ones(len(best), dtype=bool)
        for rate in 4.0 ** np.arange(1, min(_MOST_TERMS, len(values) - 2) + 1):
            gaps = np.diff(values, axis=0)
            ratio = gaps[-2] / gaps[-1] / rate
            is_regular &= (ratio > 1 / EXPECTED_RATE) & (ratio < EXPECTED_RATE)
            values = values[1:] + gaps / (rate - 1)
            change = np.abs(values[-1] - values[-2])
            change = np.maximum(change, np.abs(gaps[-1]) / (rate - 1) / _CHANCE)
            best, error = np.where(is_regular, (values[-1], change), (best, error))
    return Extrapolated(best, error, converges)
