"""Laws and moments in closed form."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import integrate, linalg, optimize, special, stats

Law = Any  # a frozen distribution of scipy.stats


def integral(function: Callable[[float], float], end: float) -> float:
    """From 0 to `end`, to a relative tolerance, since the units are arbitrary."""
    value, _ = integrate.quad(lambda s: function(s * end), 0, 1, epsabs=0, epsrel=1e-9, limit=200)
    return float(value * end)


def brownian(x0: float, mu: float, sigma: float, t: float) -> Law:
    return stats.norm(x0 + mu * t, sigma * math.sqrt(t))


def gbm(x0: float, mu: float, sigma: float, t: float) -> Law:
    return stats.lognorm(sigma * math.sqrt(t), scale=x0 * math.exp((mu - sigma**2 / 2) * t))


def call(x0: float, mu: float, sigma: float, t: float, strike: float) -> float:
    """E max(X - strike, 0) for a geometric Brownian motion, not discounted."""
    forward, sd = x0 * math.exp(mu * t), sigma * math.sqrt(t)
    z = math.log(forward / strike) / sd + sd / 2
    return float(forward * special.ndtr(z) - strike * special.ndtr(z - sd))


def ou(x0: float, k: float, m: float, sigma: float, t: float) -> Law:
    """dX = k (m - X) dt + sigma dW."""
    sd = sigma * math.sqrt(-math.expm1(-2 * k * t) / (2 * k))
    return stats.norm(m + (x0 - m) * math.exp(-k * t), sd)


def forced_ou(x0: float, k: float, a: float, w: float, sigma: float, t: float) -> Law:
    """dX = (a cos(w t) - k X) dt + sigma dW."""
    free = ou(x0, k, 0, sigma, t)
    response = k * math.cos(w * t) + w * math.sin(w * t) - k * math.exp(-k * t)
    return stats.norm(free.mean() + a * response / (k**2 + w**2), free.std())


def gompertz(x0: float, k: float, size: float, sigma: float, t: float) -> Law:
    """dX = -k X log(X / size) dt + sigma X dW, whose logarithm is an OU process."""
    log = ou(math.log(x0), k, math.log(size) - sigma**2 / (2 * k), sigma, t)
    return stats.lognorm(log.std(), scale=math.exp(log.mean()))


def cir(x0: float, k: float, m: float, sigma: float, t: float) -> Law:
    """dX = k (m - X) dt + sigma sqrt(X) dW, which leaves 0 at once if it gets there."""
    scale = -(sigma**2) * math.expm1(-k * t) / (4 * k)
    return stats.ncx2(4 * k * m / sigma**2, x0 * math.exp(-k * t) / scale, scale=scale)


def reverting_integral(x0: float, k: float, m: float, t: float) -> float:
    """The mean of the integral of X, for the drift k (m - X) and any noise."""
    return m * t - (x0 - m) * math.expm1(-k * t) / k


@dataclass(frozen=True)
class Transformed:
    """The law of `function(Y)`, for an increasing function and Y of order one."""

    base: Law
    function: Callable[[float], float]

    def ppf(self, level: float) -> float:
        return float(self.function(self.base.ppf(level)))

    def _expect(self, payoff: Callable[[Any], Any]) -> float:
        low, high = self.base.ppf(1e-15), self.base.isf(1e-15)
        nodes, weights = special.roots_legendre(400)
        # Squaring the nodes smooths a root-like density at the lower end.
        u = (nodes + 1) / 2
        y = low + (high - low) * u**2
        return float((high - low) * np.sum(weights * u * self.base.pdf(y) * payoff(y)))

    def mean(self) -> float:
        return self._expect(self.function)

    def var(self) -> float:
        mean = self.mean()
        return self._expect(lambda y: (self.function(y) - mean) ** 2)


def bessel(x0: float, dimension: float, sigma: float, t: float) -> Transformed:
    """dX = sigma^2 (dimension - 1) / (2 X) dt + sigma dW."""
    scale = sigma**2 * t
    return Transformed(stats.ncx2(dimension, x0**2 / scale), lambda y: np.sqrt(scale * y))


def reflected_cev_quantile(x0: float, beta: float, sigma: float, t: float, level: float) -> float:
    """dX = sigma X^beta dW with beta < 1/2: a power of X is a Bessel process."""
    power = 1 - beta
    root = bessel(x0**power, (1 - 2 * beta) / power, sigma * power, t)
    return float(root.ppf(level) ** (1 / power))


def cev_absorbed(x0: float, beta: float, sigma: float, t: float) -> float:
    """The share of dX = sigma X^beta dW at 0 by t, for beta < 1."""
    power = 1 - beta
    return float(special.gammaincc(0.5 / power, (x0**power / (sigma * power)) ** 2 / (2 * t)))


def brownian_reached(gap: float, mu: float, sigma: float, t: float) -> float:
    """The share of mu t + sigma W that has met the level `gap`, of either sign, by t."""
    toward, distance, sd = mu * math.copysign(1, gap), abs(gap), sigma * math.sqrt(t)
    mirrored = 2 * toward * distance / sigma**2 + special.log_ndtr(-(distance + toward * t) / sd)
    return float(special.ndtr((toward * t - distance) / sd) + math.exp(mirrored))


@dataclass(frozen=True)
class ReflectedBrownian:
    """x0 + mu t + sigma W, reflected at 0."""

    x0: float
    mu: float
    sigma: float
    t: float

    @property
    def _top(self) -> float:
        return self.x0 + abs(self.mu) * self.t + 10 * self.sigma * math.sqrt(self.t)

    def sf(self, x: float) -> float:
        centre, sd = self.x0 + self.mu * self.t, self.sigma * math.sqrt(self.t)
        mirrored = 2 * self.mu * x / self.sigma**2 + special.log_ndtr(-(x + centre) / sd)
        return float(special.ndtr((centre - x) / sd) + math.exp(mirrored))

    def ppf(self, level: float) -> float:
        return self._top * float(
            optimize.brentq(lambda u: self.sf(u * self._top) + level - 1, 0, 1)
        )

    def mean(self) -> float:
        return integral(self.sf, self._top)

    def var(self) -> float:
        return integral(lambda x: 2 * x * self.sf(x), self._top) - self.mean() ** 2


def jacobi_moments(x0: float, k: float, m: float, sigma: float, t: float) -> tuple[float, float]:
    """Mean and variance for dX = k (m - X) dt + sigma sqrt(X (1 - X)) dW. The moments close."""
    rates = np.array([[0, 0, 0], [k * m, -k, 0], [0, 2 * k * m + sigma**2, -2 * k - sigma**2]])
    _, first, second = linalg.expm(rates * t) @ [1, x0, x0**2]
    return float(first), float(second - first**2)


def inverse_laplace(transform: Callable[[complex], complex], t: float) -> float:
    """Invert a Laplace transform by Abate and Whitt's Euler sum, to about eight digits."""
    shift, terms, averaged = 18.4, 30, 11
    k = np.arange(terms + averaged + 1)
    values = [transform((shift + 2j * math.pi * n) / (2 * t)).real for n in k]
    sums = np.cumsum((-1.0) ** k * values) - values[0] / 2
    weights = stats.binom.pmf(np.arange(averaged + 1), averaged, 0.5)
    return float(math.exp(shift / 2) / t * weights @ sums[terms:])
