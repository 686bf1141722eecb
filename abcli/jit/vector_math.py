"""exp, log, sin, cos and powers without branches or calls, so that they take whole vectors.

The C library takes one value at a time. Each function here reduces its argument to a short interval
and sums a Taylor series past double precision. They are for traced code.
"""

import math
from collections.abc import Sequence

import numpy as np

from abcli.jit.values import (
    Operand,
    Value,
    bits_of,
    floor,
    from_bits,
    fused_multiply_add,
    lifted,
    multiply_add,
    shifted_down,
    where,
)

# Highest power first, as Horner's rule takes them.
_ATANH = tuple(1 / (2 * k + 1) for k in range(9, 0, -1))
_SIN = tuple((-1) ** k / math.factorial(2 * k + 1) for k in range(7, 0, -1))
_COS = tuple((-1) ** k / math.factorial(2 * k) for k in range(8, 0, -1))
_EXP = tuple(1 / math.factorial(k) for k in range(13, 1, -1))

# Constants in parts that sum to them. An exponent times _LN2_HIGH is exact.
_LN2_HIGH, _LN2_LOW = 0.6931471803691238, 1.9082149292705877e-10
_HALF_PI = (math.pi / 2, 6.123233995736766e-17, -1.4973849048591698e-33)

_ROUNDER = 1.5 * 2.0**52  # adding it rounds to an integer, which lands in the low bits
_ROUNDER_BITS = int(np.float64(_ROUNDER).view(np.int64))
_SQRT_HALF_BITS = int(np.float64(math.sqrt(0.5)).view(np.int64))
_SMALLEST_NORMAL = 2.0**-1022
LARGEST_ANGLE = 1e14  # beyond it, neighbouring doubles are a degree or more apart


def horner(z: Value, coefficients: Sequence[float]) -> Value:
    total = lifted(coefficients[0])
    for coefficient in coefficients[1:]:
        total = multiply_add(total, z, coefficient)
    return total


def log_of_normal(x: Value, doublings: Operand) -> Value:
    """Return log(x / 2^doublings) for a positive, finite x that is not subnormal."""
    # x = 2^k (1 + m) with -0.3 < m < 0.42. The 1023 keeps k positive: AVX2 shifts no signed word.
    bits = bits_of(x) + ((1023 << 52) - _SQRT_HALF_BITS)
    m = from_bits((bits & 2**52 - 1) + _SQRT_HALF_BITS) - 1.0
    s = m / (2.0 + m)
    z = s * s
    k = from_bits(_ROUNDER_BITS - 1023 - doublings + shifted_down(bits, 52)) - _ROUNDER
    # log(1 + m) = 2 atanh(s), and 2s = m - sm keeps the leading term exact.
    rest = multiply_add(s, multiply_add(-2.0 * z, horner(z, _ATANH), m), k * -_LN2_LOW)
    return multiply_add(k, _LN2_HIGH, m - rest)


def log(x: Value) -> Value:
    tiny = x < _SMALLEST_NORMAL
    y = log_of_normal(where(tiny, x * 2.0**54, x), where(tiny, 54, 0))
    y = where(x < math.inf, y, x)
    y = where(x == 0.0, -math.inf, y)
    return where(x < 0.0, math.nan, y)


def exp(x: Value) -> Value:
    x = where(x > 710.0, 710.0, x)
    x = where(x < -746.0, -746.0, x)
    rounded = multiply_add(x, 1 / math.log(2), _ROUNDER)
    k = rounded - _ROUNDER
    r = multiply_add(k, -_LN2_LOW, multiply_add(k, -_LN2_HIGH, x))
    y = 1.0 + multiply_add(r * r, horner(r, _EXP), r)
    # 2^k in two factors, since it may lie outside the range of a double while the result does not.
    n = bits_of(rounded) - _ROUNDER_BITS
    half = n >> 1
    return y * from_bits((half + 1023) << 52) * from_bits((n - half + 1023) << 52)


def power(x: Value, y: Value) -> Value:
    """Return x^y, with a relative error of a few times max(1, |y log x|) ulps."""
    size = exp(y * log(abs(x)))
    size = where((y == 0.0) | (abs(x) == 1.0) & (y == y), 1.0, size)
    signed = where(floor(y / 2) == y / 2, size, -size)
    signed = where(floor(y) == y, signed, math.nan)
    return where(x < 0.0, signed, size)


def sin_cos_near_zero(r: Value) -> tuple[Value, Value]:
    """Return the sine and the cosine for |r| <= pi/4."""
    z = r * r
    return multiply_add(r * z, horner(z, _SIN), r), multiply_add(z, horner(z, _COS), 1.0)


def _turned_sine(x: Value, quarter_turns: int) -> Value:
    rounded = multiply_add(x, 2 / math.pi, _ROUNDER)
    minus_k = _ROUNDER - rounded
    r = fused_multiply_add(minus_k, _HALF_PI[0], x)
    r = fused_multiply_add(minus_k, _HALF_PI[1], r)
    r = fused_multiply_add(minus_k, _HALF_PI[2], r)
    sine, cosine = sin_cos_near_zero(r)
    quadrant = bits_of(rounded) + quarter_turns
    y = where((quadrant & 1) != 0, cosine, sine)
    y = where((quadrant & 2) != 0, -y, y)
    return where(abs(x) <= LARGEST_ANGLE, y, math.nan)


def sin(x: Value) -> Value:
    return _turned_sine(x, 0)


def cos(x: Value) -> Value:
    return _turned_sine(x, 1)
