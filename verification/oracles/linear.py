"""Means and covariances where drift and noise covariance are affine in the states."""

import math
from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg

from verification.oracles import laws
from verification.oracles.backward import Floats

Moments = tuple[Floats, Floats]  # the means, and the covariance matrix


def moments(x0: Sequence[float], drift: ArrayLike, noise: ArrayLike, t: float) -> Moments:
    """With z = (1, X), the drift is `drift @ z` and the covariance of the noise `noise @ z`.

    The moments close. Their equations only decay, so the exponential is safe however stiff.
    """
    n, drift = len(x0), np.asarray(drift, dtype=float)
    slopes, same = drift[:, 1:], np.eye(n)
    rates = np.zeros((1 + n + n * n,) * 2)
    rates[1 : n + 1, : n + 1] = drift
    rates[n + 1 :, : n + 1] = np.reshape(noise, (n * n, n + 1))
    rates[n + 1 :, n + 1 :] = np.kron(slopes, same) + np.kron(same, slopes)
    end = linalg.expm(rates * t)[:, : n + 1] @ [1, *x0]
    return end[1 : n + 1], end[n + 1 :].reshape(n, n)


def gaussian(x0: Sequence[float], slopes: ArrayLike, noise: ArrayLike, t: float) -> Moments:
    """The drift is `slopes @ X`, and the noise has the constant covariance `noise`."""
    n = len(x0)
    constant = np.multiply.outer(noise, np.eye(n + 1)[0])
    return moments(x0, np.column_stack([np.zeros(n), slopes]), constant, t)


def network(x0: Sequence[float], changes: ArrayLike, rates: ArrayLike, t: float) -> Moments:
    """Reaction r adds `changes[r]` at the rate `rates[r] @ (1, X)`."""
    drift = np.einsum("ri,rk->ik", changes, rates)
    return moments(x0, drift, np.einsum("ri,rj,rk->ijk", changes, changes, rates), t)


def response(times: Sequence[float], values: Sequence[float], steps: bool, k: float) -> float:
    """X at the last time, for X' = f(t) - k X from 0, where f is a table."""

    def piece(start: float, stop: float, first: float, last: float) -> float:
        slope = 0 if steps else (last - first) / (stop - start)
        return laws.integral(
            lambda s: (first + slope * s) * math.exp(k * (start + s - times[-1])), stop - start
        )

    pieces = zip(pairwise(times), pairwise(values), strict=True)
    return sum(piece(*span, *ends) for span, ends in pieces)
