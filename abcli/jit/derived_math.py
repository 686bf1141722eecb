"""The other trigonometric and hyperbolic functions, without branches or calls.

Each is written through those of `vector_math`, in a form that loses nothing to cancellation.
"""

import math

from abcli.jit.inline import inline
from abcli.jit.vector_math import cos, exp, horner, log, sin

_SINH = tuple(1 / math.factorial(2 * k + 1) for k in range(9, 0, -1))  # for |x| < 1
_ATAN = tuple((-1) ** k / (2 * k + 1) for k in range(20, 0, -1))  # for |x| <= tan(π/8)
_HUGE = 2.0**28  # beyond it, x² + 1 rounds to x²


@inline
def tan(x: float) -> float:
    return sin(x) / cos(x)


@inline
def cosh(x: float) -> float:
    root = exp(abs(x) / 2)  # so that nothing overflows before the result does
    return (root / 2) * root + 0.5 / (root * root)


@inline
def sinh(x: float) -> float:
    root, z = exp(abs(x) / 2), x * x
    large = math.copysign((root / 2) * root - 0.5 / (root * root), x)
    return float(x + x * z * horner(z, _SINH) if z < 1.0 else large)


@inline
def tanh(x: float) -> float:
    z = x * x
    small = x + x * z * horner(z, _SINH)
    top = small if z < 1.0 else 2.0
    quotient = top / (math.sqrt(1.0 + small * small) if z < 1.0 else exp(2.0 * abs(x)) + 1.0)
    return float(quotient if z < 1.0 else math.copysign(1.0 - quotient, x))


@inline
def _angle(up: float, across: float) -> float:
    """Of a point with both coordinates at or above 0."""
    low, high = up < (math.sqrt(2) - 1) * across, up > (math.sqrt(2) + 1) * across
    top = up if low else -across if high else up - across
    r = top / (across if low else up if high else up + across)
    turn = 0.0 if low else math.pi / 2 if high else math.pi / 4
    return float(turn + (r + r * (r * r) * horner(r * r, _ATAN)))


@inline
def atan(x: float) -> float:
    return math.copysign(_angle(abs(x), 1.0), x)


@inline
def asin(x: float) -> float:
    return math.copysign(_angle(abs(x), math.sqrt((1.0 - x) * (1.0 + x))), x)


@inline
def acos(x: float) -> float:
    return 2.0 * _angle(math.sqrt(1.0 - x), math.sqrt(1.0 + x))


@inline
def _log_of_one_plus(x: float) -> float:
    y = 1.0 + x
    return log(y) + ((x - (y - 1.0)) / y if y < math.inf else 0.0)


@inline
def asinh(x: float) -> float:
    size = abs(x)
    usual = size + size * size / (1.0 + math.sqrt(1.0 + size * size))
    found = _log_of_one_plus(size - 1.0 if size > _HUGE else usual)
    return math.copysign(found + (math.log(2) if size > _HUGE else 0.0), x)


@inline
def acosh(x: float) -> float:
    gap = x - 1.0
    found = _log_of_one_plus(gap if x > _HUGE else gap + math.sqrt(gap * (x + 1.0)))
    return math.nan if x < 1.0 else found + (math.log(2) if x > _HUGE else 0.0)


@inline
def atanh(x: float) -> float:
    return math.copysign(_log_of_one_plus(2.0 * abs(x) / (1.0 - abs(x))) / 2, x)
