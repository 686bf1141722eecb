"""Means and variances of a stream, from central moments that merge without cancellation.

A summary's last axis holds the count, the mean, and the sums of the second to fourth powers of
the deviations from it.
"""

import math

import numpy as np

from abcli.arrays import Floats
from abcli.estimators.intervals import Estimate, critical_value
from abcli.jit.native import run_compiled

SIZE = 5


def _summarise(values: Floats, out: Floats) -> None:
    count = values.shape[1]
    for row in range(len(values)):
        # Measured from the first value, a constant row has a variance of exactly 0.
        first, total = values[row, 0], 0.0
        for i in range(count):
            total += values[row, i] - first
        mean = first + total / count
        m2 = m3 = m4 = 0.0
        for i in range(count):
            d = values[row, i] - mean
            m2, m3, m4 = m2 + d * d, m3 + d * d * d, m4 + d * d * d * d
        out[row, 0], out[row, 1], out[row, 2], out[row, 3], out[row, 4] = count, mean, m2, m3, m4


def of_rows(values: Floats) -> Floats:
    """One summary per row."""
    out = np.empty((len(values), SIZE))
    run_compiled(_summarise, np.ascontiguousarray(values), out)
    return out


def merged(first: Floats, second: Floats) -> Floats:
    """Each side's sums are moved to the common mean by the binomial theorem, then added."""
    with np.errstate(over="ignore", invalid="ignore"):
        count = first[..., 0] + second[..., 0]
        mean = first[..., 1] + (second[..., 1] - first[..., 1]) * (second[..., 0] / count)
        total = np.zeros_like(first)
        total[..., 0], total[..., 1] = count, mean
        for side in (first, second):
            n, own_mean, m2, m3, m4 = np.moveaxis(side, -1, 0)
            d = own_mean - mean
            total[..., 2] += m2 + n * d * d
            total[..., 3] += m3 + d * (3 * m2 + n * d * d)
            total[..., 4] += m4 + d * (4 * m3 + d * (6 * m2 + n * d * d))
    return total


def mean(summary: Floats) -> Estimate:
    count, value, m2 = summary[:3].tolist()
    if count < 2:
        return value, None, None
    margin = critical_value(int(count)) * math.sqrt(m2 / (count - 1) / count)
    return value, value - margin, value + margin


def concentration(summary: Floats) -> float:
    """One over the number of paths that, in effect, make up the variance."""
    m2, _, m4 = summary[2:].tolist()
    return float(m4 / m2 / m2) if m2 else 0.0


def variance(summary: Floats) -> Estimate:
    """The interval uses the sample's kurtosis, on a log scale."""
    count, _, m2 = summary[:3].tolist()
    if count < 2:
        return None, None, None
    spread = math.sqrt(max(0.0, concentration(summary) - (count - 3) / count / (count - 1)))
    value, factor = m2 / (count - 1), math.exp(critical_value(int(count)) * spread)
    return value, value / factor, value * factor
