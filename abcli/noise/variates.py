"""Uniform and normal variates from random bits, and blocks of Brownian increments."""

import math

from numpy import int64

from abcli.arrays import Floats, Ints
from abcli.jit.inline import inline, outline
from abcli.jit.lanes import for_each_lane
from abcli.jit.vector_math import bits_of, from_bits, log_of_normal, sin_cos_near_zero
from abcli.noise.philox import INCREMENTS, STARTS, random_bits

_MANTISSA = 2**52 - 1
_ONE = 1023 << 52


@inline
def uniform(bits: int64) -> float:
    """The midpoint of one of 2^52 equal cells of (0, 1), chosen by the low bits."""
    return float(from_bits((bits & _MANTISSA) | _ONE) - (1.0 - 2.0**-53))


@inline
def laplace(bits: int64) -> float:
    """An exponential variate, with the sign of the top bit."""
    return math.copysign(log_of_normal(uniform(bits), 0), from_bits(bits))


@inline
def normal_pair(size: float, bits: int64, variance: float) -> tuple[float, float]:
    """Two independent centred normals from a Laplace variate and 64 bits, after Box and Muller.

    The angle is drawn in one quarter of the circle, where the series are short. The two signs
    then mirror it in the diagonal and through the origin.
    """
    radius = math.copysign(math.sqrt(2.0 * variance * abs(size)), from_bits(bits))
    sine, cosine = sin_cos_near_zero((uniform(bits) - 0.5) * (math.pi / 2))
    mirrored = size < 0.0
    return radius * (sine if mirrored else cosine), radius * (cosine if mirrored else sine)


@inline
def _draw_bits(lane: int, even: Floats, odd: Floats, seed: int, paths: Ints, pair: int) -> None:
    first, second = random_bits(seed, INCREMENTS, paths[lane], pair, 0)
    even[lane], odd[lane] = from_bits(first), from_bits(second)


@inline
def _bits_to_size(lane: int, even: Floats) -> None:
    even[lane] = laplace(bits_of(even[lane]))


@inline
def _size_to_normals(lane: int, even: Floats, odd: Floats, dt: float) -> None:
    even[lane], odd[lane] = normal_pair(even[lane], bits_of(odd[lane]), dt)


@outline
def fill_increments(
    out: Floats, rows: int, seed: int, paths: Ints, first_step: int, dt: float
) -> None:
    """Set out[r, i] to the increment of path `paths[i]` over step `first_step + r`.

    Steps come in pairs: `first_step` must be even, and an odd `rows` is rounded up.
    """
    for row in range(0, rows, 2):
        even, odd, pair = out[row], out[row + 1], (first_step + row) >> 1
        # Three short loops, with the bits parked in `out`, keep the processor busier than one.
        for_each_lane(len(even), _draw_bits, (even, odd, seed, paths, pair))
        for_each_lane(len(even), _bits_to_size, (even,))
        for_each_lane(len(even), _size_to_normals, (even, odd, dt))


def fill_start_uniforms(out: Floats, seed: int, first_path: int, stream: int) -> None:
    for lane in range(len(out)):
        out[lane] = uniform(random_bits(seed, STARTS, first_path + lane, stream, 0)[0])
