"""The other trigonometric and hyperbolic functions, without branches or calls.

Each is written through those of `vector_math`, in a form that loses nothing to cancellation.
"""

import math

from abcli.jit.values import copysign, sqrt, where
from abcli.jit.vector_math import cos, exp, horner, log, sin

_SINH = tuple(1 / math.factorial(2 * k + 1) for k in range(9, 0, -1))  # for |x| < 1
_ATAN = tuple((-1) ** k / (2 * k + 1) for k in range(20, 0, -1))  # for |x| <= tan(π/8)
_HUGE = 2.0**28  # beyond it, x² + 1 rounds to x²


def tan(x: float) -> float:
    return sin(x) / cos(x)


def cosh(x: float) -> float:
    root = exp(abs(x) / 2)  # so that nothing overflows before the result does
    return (root / 2) * root + 0.5 / (root * root)


def sinh(x: float) -> float:
    root, z = exp(abs(x) / 2), x * x
    large = copysign((root / 2) * root - 0.5 / (root * root), x)
    return where(z < 1.0, x + x * z * horner(z, _SINH), large)


def tanh(x: float) -> float:
    z = x * x
    small = x + x * z * horner(z, _SINH)
    top = where(z < 1.0, small, 2.0)
    quotient = top / (where(z < 1.0, sqrt(1.0 + small * small), exp(2.0 * abs(x)) + 1.0))
    return where(z < 1.0, quotient, copysign(1.0 - quotient, x))


def _angle(up: float, across: float) -> float:
    """Of a point with both coordinates at or above 0."""
    low, high = up < (math.sqrt(2) - 1) * across, up > (math.sqrt(2) + 1) * across
    top = where(low, up, where(high, -across, up - across))
    r = top / (where(low, across, where(high, up, up + across)))
    turn = where(low, 0.0, where(high, math.pi / 2, math.pi / 4))
    return turn + (r + r * (r * r) * horner(r * r, _ATAN))


def atan(x: float) -> float:
    return copysign(_angle(abs(x), 1.0), x)


def asin(x: float) -> float:
    return copysign(_angle(abs(x), sqrt((1.0 - x) * (1.0 + x))), x)


def acos(x: float) -> float:
    return 2.0 * _angle(sqrt(1.0 - x), sqrt(1.0 + x))


def _log_of_one_plus(x: float) -> float:
    y = 1.0 + x
    return log(y) + (where(y < math.inf, (x - (y - 1.0)) / y, 0.0))


def asinh(x: float) -> float:
    size = abs(x)
    usual = size + size * size / (1.0 + sqrt(1.0 + size * size))
    found = _log_of_one_plus(where(size > _HUGE, size - 1.0, usual))
    return copysign(found + (where(size > _HUGE, math.log(2), 0.0)), x)


def acosh(x: float) -> float:
    gap = x - 1.0
    found = _log_of_one_plus(where(x > _HUGE, gap, gap + sqrt(gap * (x + 1.0))))
    return where(x < 1.0, math.nan, found + (where(x > _HUGE, math.log(2), 0.0)))


def atanh(x: float) -> float:
    return copysign(_log_of_one_plus(2.0 * abs(x) / (1.0 - abs(x))) / 2, x)
