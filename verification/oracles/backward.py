"""Kolmogorov's backward equation, u_t = f u_x + g^2 u_xx / 2, with an estimate of its own error.

Central differences and Crank-Nicolson steps are of second order, so three grids give two
Richardson extrapolations. The finer is the answer, and their gap is taken as its error. That does
not cover the cutting of an infinite domain: put such ends where no path goes.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.interpolate import CubicSpline
from scipy.linalg import lapack

Floats = NDArray[np.float64]
Function = Callable[[Floats], Any]

_CELLS = (400, 800, 1600)
_DAMPED = 4  # implicit half steps first, or a jump in the payoff would ring


@dataclass(frozen=True)
class Solved:
    value: float
    error: float
    spread: float  # the standard deviation that one path contributes, or a lower bound


@dataclass(frozen=True)
class Diffusion:
    """An autonomous equation on [low, high], whose ends reflect unless they absorb."""

    drift: Function
    diffusion: Function
    low: float
    high: float
    x0: float
    end_time: float
    absorbs: tuple[bool, bool] = (False, False)

    def mean(self, payoff: Function) -> Solved:
        first, second = (self._expect(lambda x, n=n: payoff(x) ** n) for n in (1, 2))
        return _solved(first, second[1] - first[1] ** 2)

    def variance(self, payoff: Function) -> Solved:
        centre = self.mean(payoff)
        found = self.mean(lambda x: (payoff(x) - centre.value) ** 2)
        return replace(found, error=found.error + centre.error**2)

    def reached(self, level: float) -> Solved:
        stopped = self._stopped(level)
        share = stopped._extrapolated(lambda x: 1.0 * (x == level), source=0)
        return _solved(share, share[1] * (1 - share[1]))

    def capped_time(self, level: float) -> Solved:
        """The mean of min(arrival, T). No other end may absorb."""
        time = self._stopped(level)._extrapolated(np.zeros_like, source=1)
        share = max(self.reached(level).value, 1e-12)
        between_groups = (self.end_time - time[1]) ** 2 * (1 - share) / share
        return _solved(time, between_groups)

    def _stopped(self, level: float) -> "Diffusion":
        if level < self.x0:
            return replace(self, low=level, absorbs=(True, self.absorbs[1]))
        return replace(self, high=level, absorbs=(self.absorbs[0], True))

    def _expect(self, payoff: Function) -> Floats:
        def averaged(x: Floats) -> Floats:
            """Over each cell, which keeps second order for a jump that lies on a node."""
            points = x[:, None] + (x[1] - x[0]) * np.array([-0.25, 0.25])
            values = np.mean(payoff(np.clip(points, self.low, self.high)), axis=1)
            values[[0, -1]] = payoff(x[[0, -1]])
            return values

        return self._extrapolated(averaged, source=0)

    def _extrapolated(self, start: Function, source: float) -> Floats:
        values = np.array([self._solve(start, source, cells) for cells in _CELLS])
        return (4 * values[1:] - values[:-1]) / 3

    def _solve(self, start: Function, source: float, cells: int) -> float:
        x, dx = np.linspace(self.low, self.high, cells + 1, retstep=True)
        steps = cells // 4
        half = self.end_time / steps / 2
        spreading = half * (self.diffusion(x) + 0 * x) ** 2 / (2 * dx**2)
        carrying = half * self.drift(x) / (2 * dx)
        down, up = spreading - carrying, spreading + carrying
        down[0] = up[-1] = 0
        up[0] = 0 if self.absorbs[0] else 2 * spreading[0]
        down[-1] = 0 if self.absorbs[1] else 2 * spreading[-1]
        gain = np.full_like(x, half * source)
        gain[[0, -1]] *= np.logical_not(self.absorbs)

        *factors, _ = lapack.dgttrf(-down[1:], 1 + down + up, -up[:-1])
        u = start(x)
        for _ in range(_DAMPED):
            u = lapack.dgttrs(*factors, u + gain)[0]
        for _ in range(steps - _DAMPED // 2):
            u = 2 * lapack.dgttrs(*factors, u + gain)[0] - u
        return float(CubicSpline(x, u)(self.x0))


def _solved(pair: Floats, variance: float) -> Solved:
    return Solved(float(pair[1]), float(abs(pair[1] - pair[0])), math.sqrt(max(variance, 0)))
