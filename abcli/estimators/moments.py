"""Means and variances of a stream, from central moments that merge without cancellation.

A summary's last axis holds the count, the mean, and the sums of the second to fourth powers of
the deviations from it.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np

from abcli.arrays import Floats, in_rows
from abcli.estimators.intervals import Estimate, critical_value
from abcli.jit.control import Cell, loop
from abcli.jit.lanes import Lanes
from abcli.jit.machine import compiled
from abcli.jit.memory import Memory, Parked
from abcli.jit.signatures import Reals
from abcli.jit.values import Value, as_real, lifted

SIZE = 5
_LANES = 8


def _sums(values: Memory, row: Value, terms: Callable[[Value], Sequence[Value]]) -> list[Value]:
    """Sum each of the `terms` over a row's values, in the same order on every machine."""
    count, zero = values.columns, lifted(0.0)
    whole = count - count % _LANES
    partial = [Cell(Lanes(_LANES, (0,)).filled(0.0)) for _ in terms(zero)]
    for first in loop(0, whole, _LANES):
        for cell, term in zip(partial, terms(values[row, Lanes(_LANES, (first,))]), strict=True):
            cell.value += term
    parked = [Parked(cell.value) for cell in partial]
    totals = [Cell(sum((own[lane] for lane in range(_LANES)), zero)) for own in parked]
    for i in loop(whole, count):
        for cell, term in zip(totals, terms(values[row, i]), strict=True):
            cell.value += term
    return [cell.value for cell in totals]


def _summarise(values: Reals, out: Reals) -> None:
    def summary(row: Value) -> list[Value]:
        # Measured from the first value, a constant row has a variance of exactly 0.
        first, count = values[row, 0], as_real(values.columns)
        mean = first + _sums(values, row, lambda x: [x - first])[0] / count
        return [count, mean, *_sums(values, row, lambda x: _powers(x - mean))]

    for row in loop(0, values.rows):
        for column, number in enumerate(summary(row)):
            out[row, column] = number


def _powers(d: Value) -> list[Value]:
    return [d * d, d * d * d, d * d * d * d]


def of_rows(values: Floats) -> Floats:
    """Return one summary for each row."""
    out = np.empty((len(values), SIZE))
    compiled(_summarise)(in_rows(values), out)
    return out


def merged(first: Floats, second: Floats) -> Floats:
    """Each side's sums are moved to the common mean by the binomial theorem, then added."""
    with np.errstate(over="ignore", invalid="ignore"):
        count = first[..., 0] + second[..., 0]
        mean = first[..., 1] + (second[..., 1] - first[..., 1]) * (second[..., 0] / count)
        sides = np.array([first, second])
        n, own_mean, m2, m3, m4 = (sides[..., k] for k in range(SIZE))
        d = own_mean - mean
        shift = n * d * d
        sides[..., 2:] = np.stack(
            [m2 + shift, m3 + d * (3 * m2 + shift), m4 + d * (4 * m3 + d * (6 * m2 + shift))], -1
        )
        total: Floats = sides[0] + sides[1]
    total[..., 1] = mean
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
