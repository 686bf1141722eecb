"""What single-level Euler would need for the Asian call, measured without abcli."""

import math

import numpy as np

from abcli.arrays import Floats

_STEPS, _PATHS, _BATCHES = 64, 20_000, 20


def _payoffs(increments: Floats) -> Floats:
    """With the trapezoid rule for the average, as abcli has it."""
    count = increments.shape[1]
    path = 100 * np.cumprod(1 + 0.05 / count + 0.2 * increments, axis=1)
    average = (50 + path.sum(axis=1) - path[:, -1] / 2) / count
    return np.asarray(math.exp(-0.05) * np.maximum(average - 100, 0))


def measured(seed: int) -> tuple[float, float, float]:
    """The variance; and c, where the bias is c dt, with its standard error."""
    generator, values, gaps = np.random.default_rng(seed), [], []
    for _ in range(_BATCHES):
        increments = generator.normal(0, _STEPS**-0.5, (_PATHS, _STEPS))
        values.append(_payoffs(increments))
        gaps.append(values[-1] - _payoffs(increments[:, ::2] + increments[:, 1::2]))
    error = float(np.std(gaps)) / math.sqrt(_PATHS * _BATCHES)
    return float(np.var(values)), abs(float(np.mean(gaps))) * _STEPS, error * _STEPS


def work(variance: float, slope: float, tolerance: float) -> float:
    """Path-steps. They are least when the bias takes a third of the tolerance."""
    return (1.96 / (2 * tolerance / 3)) ** 2 * variance * math.ceil(slope / (tolerance / 3))
