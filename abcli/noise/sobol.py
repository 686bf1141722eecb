"""Scrambled Sobol' points, as the increments of Brownian motions over a few long intervals.

Path p takes point p // SCRAMBLES of scramble p % SCRAMBLES. The scrambles are independent, so their
means give an interval. Each is a nested scramble by a hash, in which a bit depends only on those
before it (Laine and Karras, 2011; Burley, 2020). The first coordinates set the ends of the motions,
and each later one a midpoint of a Brownian bridge.
"""

import functools
from collections.abc import Iterator

import numpy as np
from scipy import special

from abcli.arrays import Floats, Ints
from abcli.jit.control import Cell, as_long_as, loop
from abcli.jit.lanes import Lanes, Shape, groups
from abcli.jit.machine import compiled, fully_optimised
from abcli.jit.memory import Memory, scratch
from abcli.jit.processor import widest_vector
from abcli.jit.signatures import Integer, Integers, Real, Reals
from abcli.jit.values import REAL, Value, multiply_add, shifted_down, sqrt
from abcli.jit.vector_math import horner, log_of_normal
from abcli.noise.variates import start_uniforms, uniform

SCRAMBLES = 32
DIMENSIONS = 32

# Joe and Kuo's primitive polynomials, each with its first direction numbers, as SciPy has them.
# They stand here since `scipy.stats` takes a second to import. A test holds the two equal.
_POLYNOMIALS = {
    3: (1,),
    7: (1, 3),
    11: (1, 3, 1),
    13: (1, 1, 1),
    19: (1, 1, 3, 3),
    25: (1, 3, 5, 13),
    37: (1, 1, 5, 5, 17),
    41: (1, 1, 5, 5, 5),
    47: (1, 1, 7, 11, 19),
    55: (1, 1, 5, 1, 1),
    59: (1, 1, 1, 3, 11),
    61: (1, 3, 5, 5, 31),
    67: (1, 3, 3, 9, 7, 49),
    91: (1, 1, 1, 15, 21, 21),
    97: (1, 3, 1, 13, 27, 49),
    103: (1, 1, 1, 15, 7, 5),
    109: (1, 3, 1, 15, 13, 25),
    115: (1, 1, 5, 5, 19, 61),
    131: (1, 3, 7, 11, 23, 15, 103),
    137: (1, 3, 7, 13, 13, 15, 69),
    143: (1, 1, 3, 13, 7, 35, 63),
    145: (1, 3, 5, 9, 1, 25, 53),
    157: (1, 3, 1, 13, 9, 35, 107),
    167: (1, 3, 1, 5, 27, 61, 31),
    171: (1, 1, 5, 11, 19, 41, 61),
    185: (1, 3, 5, 3, 3, 13, 69),
    191: (1, 1, 7, 13, 1, 19, 1),
    193: (1, 3, 7, 5, 13, 19, 59),
    203: (1, 1, 3, 9, 25, 29, 41),
    211: (1, 3, 5, 13, 23, 1, 55),
    213: (1, 3, 7, 3, 13, 59, 17),
}
_BITS = 32
_LOW = 2**_BITS - 1
_MIXERS = 0x3D20ADEA, 0x05526C56, 0x53A22864  # even, so that x ^ (x × one) loses no bit
_KEY_STREAMS = 2**20, 2**20 + 1  # beyond those of the starts and the random parameters
_DEGREE, _MIDDLE, _RADIUS = 20, 3.55, 1.55  # of the polynomial for the normal quantile


@functools.cache
def _directions() -> Ints:
    """Return [dimension, bit], with the bits of each number in reverse order."""
    found = [[1] * _BITS]
    for polynomial, first in _POLYNOMIALS.items():
        m, degree = list(first), len(first)
        for k in range(degree, _BITS):
            m.append(m[k - degree])
            for j in range(1, degree + 1):
                m[k] ^= (polynomial >> degree - j & 1) * m[k - j] << j
        found.append(m)
    return np.array([[int(f"{m:0{k + 1}b}"[::-1], 2) for k, m in enumerate(own)] for own in found])


def reversed_points(numbers: Ints, dimensions: int) -> Ints:
    """Return the points as [dimension, point], with the first binary digit in the lowest bit."""
    found = np.zeros((dimensions, len(numbers)), dtype=np.int64)
    for bit in range(int(numbers.max()).bit_length()):
        found ^= _directions()[:dimensions, bit, None] * (numbers >> bit & 1)
    return found


@functools.cache
def _quantile_polynomial() -> list[float]:
    """Return the normal quantile of u over 2u - 1, as a polynomial in √(4 - log(4u(1 - u)))."""

    def ratio(s: Floats) -> Floats:
        product = np.exp(4 - (_MIDDLE + _RADIUS * s) ** 2)
        centred = np.sqrt(1 - product)
        return np.asarray(-special.ndtri(product / (1 + centred) / 2) / centred)

    fitted = np.polynomial.Chebyshev.interpolate(ratio, _DEGREE)
    return list(np.polynomial.chebyshev.cheb2poly(fitted.coef)[::-1].tolist())


def _scrambled(x: Value, shift: Value, factor: Value) -> Value:
    """Return a uniform variate, from a point's digits in reverse order and two keys."""
    x = ((x + shift) & _LOW) * ((factor | 1) & _LOW)
    x += shifted_down(shift, 20)
    for mixer in _MIXERS:
        x ^= (x & _LOW) * mixer
    x &= _LOW
    for width in (16, 8, 4, 2, 1):
        mask = _LOW // (2**width + 1)
        x = (x & mask) << width | shifted_down(x, width) & mask
    return uniform(x << 52 - _BITS | 1 << 51 - _BITS)


def _normals(vector: int, z: Memory, column: Memory, shifts: Memory, factors: Memory) -> None:
    """Set z to one point's normal variates, as [dimension, scramble]."""

    def each() -> Iterator[tuple[Value, Lanes]]:
        for row in loop(0, column.rows):
            for lanes in groups(SCRAMBLES, Shape(vector, 4)):
                yield row, lanes

    # Three short loops keep the processor busier than one.
    roots = scratch(DIMENSIONS, SCRAMBLES, REAL)
    for row, lanes in each():
        z[row, lanes] = _scrambled(column[row, 0], shifts[row, lanes], factors[row, lanes])
    for row, lanes in each():
        u = z[row, lanes]
        roots[row, lanes] = sqrt(4.0 - log_of_normal(4.0 * u * (1.0 - u), 0))
    for row, lanes in each():
        s = (roots[row, lanes] - _MIDDLE) * (1 / _RADIUS)
        square, terms = s * s, _quantile_polynomial()
        ratio = multiply_add(s, horner(square, terms[1::2]), horner(square, terms[::2]))
        z[row, lanes] = (2.0 * z[row, lanes] - 1.0) * ratio


@fully_optimised
def _fill(
    vector: int,
    out: Reals,
    points: Integers,
    shifts: Integers,
    factors: Integers,
    motions: Integer,
    duration: Real,
) -> None:
    z, intervals = scratch(DIMENSIONS, SCRAMBLES, REAL), out.rows // motions
    count = Cell(1)
    for k in loop(0, points.columns):
        _normals(vector, z, points.with_columns(k, 1), shifts, factors)
        own = out.with_columns(SCRAMBLES * k, SCRAMBLES)
        for j in loop(0, motions):
            for lanes in groups(SCRAMBLES, Shape(vector, 4)):
                own[j, lanes] = sqrt(duration) * z[j, lanes]
        count.value = 1  # of the intervals so far, each of which is now halved
        with as_long_as(lambda: count.value < intervals):
            stride, spread = intervals // count.value * motions, sqrt(duration / count.value) / 2.0
            for i in loop(0, count.value):
                for j in loop(0, motions):
                    for lanes in groups(SCRAMBLES, Shape(vector, 4)):
                        half = 0.5 * own[i * stride + j, lanes]
                        gap = spread * z[(count.value + i) * motions + j, lanes]
                        own[i * stride + j, lanes] = half + gap
                        own[i * stride + (stride >> 1) + j, lanes] = half - gap
            count.value *= 2


@functools.lru_cache(maxsize=64)
def _keys(seed: int) -> list[Ints]:
    draws = (start_uniforms(seed, range(DIMENSIONS * SCRAMBLES), own) for own in _KEY_STREAMS)
    return [(own * 2**52).astype(np.int64).reshape(DIMENSIONS, -1) for own in draws]


def intervals_for(motions: int, steps: int) -> int:
    """Return the intervals that each motion has points for. `steps` is a power of two."""
    return min(steps, 1 << (DIMENSIONS // motions).bit_length() - 1)


def increments(seed: int, paths: range, motions: int, intervals: int, duration: float) -> Floats:
    """Return the motions' increments as [interval and motion, path]."""
    numbers = np.arange(paths.start // SCRAMBLES, -(-paths.stop // SCRAMBLES))
    # Without padding the rows may lie a power of two apart, and so compete for the same cache.
    out = np.empty((intervals * motions, SCRAMBLES * len(numbers) + 8))
    points = reversed_points(numbers, len(out))
    compiled(_fill, widest_vector())(out, points, *_keys(seed), motions, duration)
    return out[:, paths.start % SCRAMBLES :][:, : len(paths)]
