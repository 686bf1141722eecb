"""Uniform and normal variates from random bits, and blocks of Brownian increments."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from abcli.arrays import Floats
from abcli.jit.control import loop
from abcli.jit.lanes import Lanes, Shape, groups, joined
from abcli.jit.machine import compiled
from abcli.jit.memory import Memory
from abcli.jit.signatures import Integer, Reals
from abcli.jit.values import (
    Operand,
    Value,
    as_integer,
    bits_of,
    copysign,
    from_bits,
    lesser,
    sqrt,
    where,
)
from abcli.jit.vector_math import log_of_normal, sin_cos_near_zero
from abcli.noise.filling import Fill
from abcli.noise.philox import EVENTS, INCREMENTS, STARTS, random_bits

_MANTISSA = 2**52 - 1
_ONE = 1023 << 52
_PAIRS = 4  # of rows, in flight


def uniform(bits: Value) -> Value:
    """Return the midpoint of one of 2^52 equal cells of (0, 1), chosen by the low bits."""
    return from_bits((bits & _MANTISSA) | _ONE) - (1.0 - 2.0**-53)


def laplace(bits: Value) -> Value:
    """Return an exponential variate, with the sign of the top bit."""
    return copysign(log_of_normal(uniform(bits), 0), from_bits(bits))


def normal_pair(size: Value, bits: Value, variance: Operand) -> tuple[Value, Value]:
    """Return two independent centred normals from a Laplace variate and 64 bits (Box-Muller).

    The angle is drawn in one quarter of the circle, where the series are short. The two signs
    then mirror it in the diagonal and through the origin.
    """
    radius = copysign(sqrt(2.0 * variance * abs(size)), from_bits(bits))
    sine, cosine = sin_cos_near_zero((uniform(bits) - 0.5) * (math.pi / 2))
    mirrored = size < 0.0
    return radius * where(mirrored, sine, cosine), radius * where(mirrored, cosine, sine)


def event_uniform(seed: Value, path: Value, index: Value, node: Value) -> Value:
    """Return a uniform variate for a jump or an event. `index` and `node` are whole reals."""
    return uniform(random_bits(seed, EVENTS, path, as_integer(index), as_integer(node))[0])


def event_normal(seed: Value, path: Value, index: Value, node: Value) -> Value:
    first, second = random_bits(seed, EVENTS, path, as_integer(index), as_integer(node))
    return normal_pair(laplace(first), second, 1.0)[0]


class _Pairs:
    """Some pairs of rows, taken together so that their work overlaps, however few the lanes."""

    def __init__(self, out: Memory, firsts: Sequence[Value], lanes: Lanes) -> None:
        self._out, self.firsts, self.lanes = out, firsts, lanes

    def __getitem__(self, member: int) -> Value:
        rows = [self._out[first + member, self.lanes] for first in self.firsts]
        return joined(*rows)

    def __setitem__(self, member: int, value: Value) -> None:
        for first, part in zip(self.firsts, value.parts, strict=True):
            self._out[first + member, self.lanes] = Value(part)


def fill_increments(fill: Fill, vector: int) -> None:
    out, paths = fill.out, fill.paths

    def in_pairs() -> Iterator[_Pairs]:
        for row in loop(0, fill.rows, 2 * _PAIRS):
            firsts = [lesser(row + 2 * k, (fill.rows - 1) & -2) for k in range(_PAIRS)]
            for lanes in groups(out.columns, Shape(vector, 1)):
                yield _Pairs(out, firsts, lanes)

    # Three short loops, with the bits parked in `out`, keep the processor busier than one.
    for both in in_pairs():
        numbers = joined(*(both.lanes.filled((fill.first_step + row) >> 1) for row in both.firsts))
        own = joined(*[paths[0, both.lanes]] * _PAIRS)
        both[0], both[1] = map(from_bits, random_bits(fill.seed, INCREMENTS, own, numbers, 0))
    for both in in_pairs():
        both[0] = laplace(bits_of(both[0]))
    for both in in_pairs():
        both[0], both[1] = normal_pair(both[0], bits_of(both[1]), fill.dt)


def _fill_start_uniforms(out: Reals, seed: Integer, first_path: Integer, stream: Integer) -> None:
    for k in loop(0, out.columns):
        out[0, k] = uniform(random_bits(seed, STARTS, first_path + k, stream, 0)[0])


def start_uniforms(seed: int, paths: range, stream: int) -> Floats:
    """Return each path's uniform variate for one start or random parameter."""
    out = np.empty(len(paths))
    compiled(_fill_start_uniforms)(out, seed, paths.start, stream)
    return out
