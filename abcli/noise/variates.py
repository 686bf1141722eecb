"""Uniform and normal variates from random bits, and blocks of Brownian increments."""

import math

from abcli.arrays import Floats
from abcli.jit.control import loop
from abcli.jit.inline import traceable
from abcli.jit.lanes import Memory, Shape, groups
from abcli.jit.values import INTEGER, bits_of, copysign, from_bits, sqrt, where
from abcli.jit.vector_math import log_of_normal, sin_cos_near_zero
from abcli.noise.filling import Fill
from abcli.noise.philox import INCREMENTS, STARTS, random_bits

_MANTISSA = 2**52 - 1
_ONE = 1023 << 52


@traceable
def uniform(bits: int) -> float:
    """The midpoint of one of 2^52 equal cells of (0, 1), chosen by the low bits."""
    return from_bits((bits & _MANTISSA) | _ONE) - (1.0 - 2.0**-53)


def laplace(bits: int) -> float:
    """An exponential variate, with the sign of the top bit."""
    return copysign(log_of_normal(uniform(bits), 0), from_bits(bits))


def normal_pair(size: float, bits: int, variance: float) -> tuple[float, float]:
    """Two independent centred normals from a Laplace variate and 64 bits, after Box and Muller.

    The angle is drawn in one quarter of the circle, where the series are short. The two signs
    then mirror it in the diagonal and through the origin.
    """
    radius = copysign(sqrt(2.0 * variance * abs(size)), from_bits(bits))
    sine, cosine = sin_cos_near_zero((uniform(bits) - 0.5) * (math.pi / 2))
    mirrored = size < 0.0
    return radius * where(mirrored, sine, cosine), radius * where(mirrored, cosine, sine)


def fill_increments(fill: Fill, vector: int) -> None:
    out, paths = Memory(fill.out, fill.lanes), Memory(fill.paths, kind=INTEGER)
    shape = Shape(vector, 2)
    # Three short loops, with the bits parked in `out`, keep the processor busier than one.
    for row in loop(0, fill.rows, 2):
        pair = (fill.first_step + row) >> 1
        for lanes in groups(fill.lanes, shape):
            first, second = random_bits(fill.seed, INCREMENTS, paths[0, lanes], pair, 0)
            out[row, lanes], out[row + 1, lanes] = from_bits(first), from_bits(second)
        for lanes in groups(fill.lanes, shape):
            out[row, lanes] = laplace(bits_of(out[row, lanes]))
        for lanes in groups(fill.lanes, shape):
            size, bits = out[row, lanes], bits_of(out[row + 1, lanes])
            out[row, lanes], out[row + 1, lanes] = normal_pair(size, bits, fill.dt)


def fill_start_uniforms(out: Floats, seed: int, first_path: int, stream: int) -> None:
    for lane in range(len(out)):
        out[lane] = uniform(random_bits(seed, STARTS, first_path + lane, stream, 0)[0])
