"""The other trigonometric and hyperbolic functions, without branches or calls.

Each is written through those of `vector_math`, in a form that loses nothing to cancellation.
"""

import math

from abcli.jit.values import Operand, Value, copysign, multiply_add, sqrt, where
from abcli.jit.vector_math import cos, exp, horner, log, sin

_SINH = tuple(1 / math.factorial(2 * k + 1) for k in range(9, 0, -1))  # for |x| < 1
_ATAN = tuple((-1) ** k / (2 * k + 1) for k in range(20, 0, -1))  # for |x| <= tan(π/8)
_HUGE = 2.0**28  # beyond it, x² + 1 rounds to x²


def tan(x: Value) -> Value:
    return sin(x) / cos(x)


def cosh(x: Value) -> Value:
    root = exp(abs(x) / 2)  # so that nothing overflows before the result does
    return (root / 2) * root + 0.5 / (root * root)


def sinh(x: Value) -> Value:
    root, z = exp(abs(x) / 2), x * x
    large = copysign((root / 2) * root - 0.5 / (root * root), x)
    return where(z < 1.0, multiply_add(x * z, horner(z, _SINH), x), large)


def tanh(x: Value) -> Value:
    z = x * x
    small = multiply_add(x * z, horner(z, _SINH), x)
    top = where(z < 1.0, small, 2.0)
    quotient = top / (where(z < 1.0, sqrt(1.0 + small * small), exp(2.0 * abs(x)) + 1.0))
    return where(z < 1.0, quotient, copysign(1.0 - quotient, x))


def _angle(up: Value, across: Operand) -> Value:
    """Return the polar angle of a point whose coordinates are both at or above 0."""
    low, high = up < (math.sqrt(2) - 1) * across, up > (math.sqrt(2) + 1) * across
    top = where(low, up, where(high, -across, up - across))
    r = top / (where(low, across, where(high, up, up + across)))
    turn = where(low, 0.0, where(high, math.pi / 2, math.pi / 4))
    return turn + multiply_add(r * (r * r), horner(r * r, _ATAN), r)


def atan(x: Value) -> Value:
    return copysign(_angle(abs(x), 1.0), x)


def asin(x: Value) -> Value:
    return copysign(_angle(abs(x), sqrt((1.0 - x) * (1.0 + x))), x)


def acos(x: Value) -> Value:
    return 2.0 * _angle(sqrt(1.0 - x), sqrt(1.0 + x))


def _log_of_one_plus(x: Value) -> Value:
    y = 1.0 + x
    return log(y) + (where(y < math.inf, (x - (y - 1.0)) / y, 0.0))


def asinh(x: Value) -> Value:
    size = abs(x)
    usual = size + size * size / (1.0 + sqrt(1.0 + size * size))
    found = _log_of_one_plus(where(size > _HUGE, size - 1.0, usual))
    return copysign(found + (where(size > _HUGE, math.log(2), 0.0)), x)


def acosh(x: Value) -> Value:
    gap = x - 1.0
    found = _log_of_one_plus(where(x > _HUGE, gap, gap + sqrt(gap * (x + 1.0))))
    return where(x < 1.0, math.nan, found + (where(x > _HUGE, math.log(2), 0.0)))


def atanh(x: Value) -> Value:
    return copysign(_log_of_one_plus(2.0 * abs(x) / (1.0 - abs(x))) / 2, x)
