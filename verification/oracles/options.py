"""Options on two states. No price is discounted."""

import cmath
import math

from scipy import integrate

from verification.oracles import laws


def margrabe(a: float, b: float, sigma_a: float, sigma_b: float, rho: float, t: float) -> float:
    """E max(A - B, 0) for geometric Brownian motions whose means at t are a and b."""
    sigma = math.sqrt(sigma_a**2 + sigma_b**2 - 2 * rho * sigma_a * sigma_b)
    return laws.call(a, 0, sigma, t, b)


def heston_call(
    forward: float, strike: float, v0: float, k: float, m: float, xi: float, rho: float, t: float
) -> float:
    """By Lewis's Fourier inversion, for dV = k (m - V) dt + xi sqrt(V) dW."""
    moneyness = math.log(forward / strike)

    def integrand(u: float) -> float:
        # With exp(-d t) and not exp(d t), the logarithm never crosses its branch cut.
        b = k - rho * xi * (0.5 + 1j * u)
        d = cmath.sqrt(b**2 + xi**2 * (u**2 + 0.25))
        g, decay = (b - d) / (b + d), cmath.exp(-d * t)
        of_level = k * m * ((b - d) * t - 2 * cmath.log((1 - g * decay) / (1 - g)))
        of_start = v0 * (b - d) * (1 - decay) / (1 - g * decay)
        return cmath.exp(1j * u * moneyness + (of_level + of_start) / xi**2).real / (u**2 + 0.25)

    area, _ = integrate.quad(integrand, 0, math.inf, epsabs=0, epsrel=1e-9, limit=1000)
    return float(forward - math.sqrt(forward * strike) * area / math.pi)
