"""95% intervals and exact tests. They use scipy.special, which imports far faster than stats."""

import functools
import math

import numpy as np
from scipy import special

_TAIL = 0.025

Estimate = tuple[float | None, float | None, float | None]  # the value, then its interval


@functools.lru_cache(maxsize=256)
def critical_value(samples: int) -> float:
    """Student's, for a mean of two or more samples."""
    return float(special.stdtrit(samples - 1, 1 - _TAIL))


def proportion(count: int, samples: int) -> tuple[float, float, float]:
    """The share, with Clopper and Pearson's exact interval."""
    low = special.betaincinv(count, samples - count + 1, _TAIL) if count else 0.0
    high = special.betaincinv(count + 1, samples - count, 1 - _TAIL) if count < samples else 1.0
    return count / samples, float(low), float(high)


@functools.lru_cache(maxsize=256)
def quantile_ranks(level: float, samples: int) -> tuple[int, int, int]:
    """The ranks, from 1, of a quantile and of its interval. The outer two may be out of range."""

    def binomial_quantile(probability: float) -> int:
        if (1 - level) ** samples >= probability:
            return 0
        return math.ceil(float(special.bdtrik(probability, samples, level)))

    rank = max(1, math.ceil(level * samples - 1e-9))
    return rank, binomial_quantile(_TAIL), binomial_quantile(1 - _TAIL) + 1


def same_proportion(count: int, samples: int, other_count: int, other_samples: int) -> float:
    """The two-sided p-value of Fisher's exact test."""
    successes = count + other_count
    k = np.arange(max(0, successes - other_samples), min(samples, successes) + 1)
    cells = (k, samples - k, successes - k, other_samples - successes + k)
    log_weights = -sum(special.gammaln(cell + 1) for cell in cells)
    weights = np.exp(log_weights - np.max(log_weights))
    observed = weights[count - k[0]]
    return float(weights[weights <= observed * (1 + 1e-7)].sum() / weights.sum())
