"""Brownian increments from xoshiro256++ (Blackman and Vigna, 2021) and a ziggurat.

Each path has a state of its own, keyed anew by Philox every 1,024 steps. So any path can be drawn
alone, from anywhere. A draw takes its rectangle from the low 11 bits of a word, and its place in
the rectangle from the high 52. This stream is released, and never changes.
"""

import math
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from abcli.arrays import Floats, Ints
from abcli.jit.inline import inline, outline
from abcli.jit.lanes import for_each_lane, lowest_bit
from abcli.jit.vector_math import from_bits
from abcli.noise.philox import XOSHIRO_KEYS, random_bits
from abcli.noise.ziggurat import ENTRIES, WIDTHS, from_the_rest

KEYED_STEPS = 1024
WORDS = 4  # of a state
_LANES = 8


def _splat(kind: Any, value: float) -> Any:
    return ir.Constant(ir.VectorType(kind, _LANES), [value] * _LANES)


def _next_word(builder: Any, state: list[Any]) -> tuple[Any, list[Any]]:
    word = ir.IntType(64)

    def rotated(x: Any, by: int) -> Any:
        return builder.or_(builder.shl(x, _splat(word, by)), builder.lshr(x, _splat(word, 64 - by)))

    a, b, c, d = state
    result = builder.add(rotated(builder.add(a, d), 23), a)
    shifted = builder.shl(b, _splat(word, 17))
    c, d = builder.xor(c, a), builder.xor(d, b)
    return result, [builder.xor(a, d), builder.xor(b, c), builder.xor(c, shifted), rotated(d, 45)]


def _draw(builder: Any, bits: Any, table: Any) -> Any:
    word, real = ir.IntType(64), ir.DoubleType()
    entries, widths = builder.and_(bits, _splat(word, ENTRIES - 1)), _splat(real, 0.0)
    for lane in map(ir.IntType(32), range(_LANES)):  # quicker than a gather, on most processors
        width = builder.load(builder.gep(table, [builder.extract_element(entries, lane)]))
        widths = builder.insert_element(widths, width, lane)
    two_to_four = builder.or_(builder.lshr(bits, _splat(word, 12)), _splat(word, 1024 << 52))
    centred = builder.fsub(builder.bitcast(two_to_four, widths.type), _splat(real, 3.0))
    return builder.fmul(widths, builder.fadd(centred, _splat(real, 2.0**-52)))


@intrinsic
def _draw_rows(_: Any, keys: Any, out: Any, table: Any, lane: Any, rows: Any, scale: Any) -> Any:
    """Fill up to 64 rows of 8 lanes, with the state in registers. Bit r tells of a NaN in row r."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        word, real = ir.IntType(64), ir.DoubleType()
        keys, out, table = (
            context.make_array(kind)(context, builder, value)
            for kind, value in zip(signature.args[:3], args, strict=False)
        )

        def at(array: Any, row: Any, kind: Any) -> Any:
            start = builder.add(builder.mul(row, builder.extract_value(array.shape, 1)), args[3])
            vector = ir.VectorType(kind, _LANES).as_pointer()
            return builder.bitcast(builder.gep(array.data, [start]), vector)

        homes = [at(keys, word(k), word) for k in range(WORDS)]
        held = [cgutils.alloca_once_value(builder, builder.load(home, align=8)) for home in homes]
        mask, scale = cgutils.alloca_once_value(builder, word(0)), _splat(real, 0.0)
        for lane in map(ir.IntType(32), range(_LANES)):
            scale = builder.insert_element(scale, args[5], lane)
        with cgutils.for_range(builder, args[4]) as loop:
            bits, state = _next_word(builder, [builder.load(place) for place in held])
            for value, place in zip(state, held, strict=True):
                builder.store(value, place)
            normals = _draw(builder, bits, table.data)
            builder.store(builder.fmul(normals, scale), at(out, loop.index, real), align=8)
            missing = builder.bitcast(
                builder.fcmp_unordered("uno", normals, normals), ir.IntType(_LANES)
            )
            found = builder.zext(builder.icmp_unsigned("!=", missing, missing.type(0)), word)
            builder.store(builder.or_(builder.load(mask), builder.shl(found, loop.index)), mask)
        for place, home in zip(held, homes, strict=True):
            builder.store(builder.load(place), home, align=8)
        return builder.load(mask)

    return types.int64(keys, out, table, types.int64, types.int64, types.float64), lower


@inline
def _key_lane(lane: int, keys: Floats, half: int, seed: int, paths: Ints, block: int) -> None:
    first, second = random_bits(seed, XOSHIRO_KEYS, paths[lane], block, half)
    keys[2 * half, lane], keys[2 * half + 1, lane] = from_bits(first), from_bits(second)


@outline
def fill_increments(
    out: Floats,
    rows: int,
    seed: int,
    paths: Ints,
    first_step: int,
    dt: float,
    keys: Floats,
    goes_on: bool,
) -> None:
    """Set out[r, i] to the increment of path `paths[i]` over step `first_step + r`.

    The lanes are a multiple of 8. `keys` holds their states, which are those at `first_step` if
    the last call `goes_on` to there.
    """
    lanes, scale, stop = out.shape[1], math.sqrt(dt), first_step + rows
    step = first_step if goes_on else first_step - first_step % KEYED_STEPS
    while step < stop:
        if step % KEYED_STEPS == 0:
            for half in range(2):
                for_each_lane(lanes, _key_lane, (keys, half, seed, paths, step // KEYED_STEPS))
        wanted = step >= first_step  # earlier draws are made only to get past them
        count = min(
            KEYED_STEPS - step % KEYED_STEPS, (stop if wanted else first_step) - step, len(out), 64
        )
        target = out[max(step - first_step, 0) :]
        for left in range(0, lanes, _LANES):
            mask = _draw_rows(keys, target, WIDTHS, left, count, scale) * wanted
            while mask:
                row, mask = lowest_bit(mask), mask & (mask - 1)
                for i in range(left, left + _LANES):
                    if math.isnan(target[row, i]):
                        target[row, i] = scale * from_the_rest(seed, paths[i], step + row)
        step += count
