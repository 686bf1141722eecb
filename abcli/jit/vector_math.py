"""exp, log, sin, cos and powers without branches or calls, so that loops over paths vectorise.

Numba sends these to libm, one value at a time. Each function here reduces its argument to a short
interval and sums a Taylor series past double precision. They run in compiled code only.
"""

import math
from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic

from abcli.jit.inline import inline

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


@intrinsic
def bits_of(_: Any, value: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.bitcast(args[0], context.get_value_type(types.int64))

    return types.int64(types.float64), lower


@intrinsic
def from_bits(_: Any, bits: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.bitcast(args[0], context.get_value_type(types.float64))

    return types.float64(types.int64), lower


@intrinsic
def _fused_multiply_add(_: Any, a: Any, b: Any, c: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.fma(*args)

    return types.float64(types.float64, types.float64, types.float64), lower


@intrinsic
def horner(_: Any, z: Any, coefficients: Any) -> Any:
    """A polynomial in z, unrolled: a loop here would stop the caller's loop from vectorising."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        total = builder.extract_value(args[1], 0)
        for k in range(1, len(coefficients)):
            total = builder.fadd(builder.fmul(total, args[0]), builder.extract_value(args[1], k))
        return total

    return types.float64(types.float64, coefficients), lower


@inline
def log_of_normal(x: float, doublings: int) -> float:
    """log(x / 2^doublings) for a positive, finite x that is not subnormal."""
    bits = bits_of(x)
    exponent = (bits - _SQRT_HALF_BITS) >> 52
    m = from_bits(bits - (exponent << 52)) - 1.0  # x = 2^exponent (1 + m), -0.3 < m < 0.42
    s = m / (2.0 + m)
    z = s * s
    k = from_bits(_ROUNDER_BITS + exponent - doublings) - _ROUNDER
    # log(1 + m) = 2 atanh(s), and 2s = m - sm keeps the leading term exact.
    return float(k * _LN2_HIGH + (m - (s * (m - 2.0 * z * horner(z, _ATANH)) - k * _LN2_LOW)))


@inline
def log(x: float) -> float:
    tiny = x < _SMALLEST_NORMAL
    y = log_of_normal(x * 2.0**54 if tiny else x, 54 if tiny else 0)
    y = y if x < math.inf else x
    y = -math.inf if x == 0.0 else y
    return math.nan if x < 0.0 else y


@inline
def exp(x: float) -> float:
    x = 710.0 if x > 710.0 else x
    x = -746.0 if x < -746.0 else x
    rounded = x * (1 / math.log(2)) + _ROUNDER
    k = rounded - _ROUNDER
    r = (x - k * _LN2_HIGH) - k * _LN2_LOW
    y = 1.0 + (r + r * r * horner(r, _EXP))
    # 2^k in two factors, since it may lie outside the range of a double while the result does not.
    n = bits_of(rounded) - _ROUNDER_BITS
    half = n >> 1
    return float(y * from_bits((half + 1023) << 52) * from_bits((n - half + 1023) << 52))


@inline
def power(x: float, y: float) -> float:
    """x^y, with a relative error of a few times max(1, |y log x|) ulps."""
    size = exp(y * log(abs(x)))
    size = 1.0 if (y == 0.0) | (abs(x) == 1.0) & (y == y) else size
    signed = size if np.floor(y / 2) == y / 2 else -size
    signed = signed if np.floor(y) == y else math.nan
    return signed if x < 0.0 else size


@inline
def sin_cos_near_zero(r: float) -> tuple[float, float]:
    """Sine and cosine for |r| <= pi/4."""
    z = r * r
    return r + r * z * horner(z, _SIN), 1.0 + z * horner(z, _COS)


@inline
def _turned_sine(x: float, quarter_turns: int) -> float:
    rounded = x * (2 / math.pi) + _ROUNDER
    minus_k = _ROUNDER - rounded
    r = _fused_multiply_add(minus_k, _HALF_PI[0], x)
    r = _fused_multiply_add(minus_k, _HALF_PI[1], r)
    r = _fused_multiply_add(minus_k, _HALF_PI[2], r)
    sine, cosine = sin_cos_near_zero(r)
    quadrant = bits_of(rounded) + quarter_turns
    y = cosine if quadrant & 1 else sine
    y = -y if quadrant & 2 else y
    return y if abs(x) <= LARGEST_ANGLE else math.nan


@inline
def sin(x: float) -> float:
    return _turned_sine(x, 0)


@inline
def cos(x: float) -> float:
    return _turned_sine(x, 1)
