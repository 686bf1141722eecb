"""Brownian increments from xoshiro256++ (Blackman and Vigna, 2021) and a ziggurat.

Each path has a state of its own, keyed anew by Philox every 1,024 steps. So any path can be drawn
alone, from anywhere. A draw takes its rectangle from the low 11 bits of a word, and its place in
the rectangle from the high 52. This stream is released, and never changes.
"""

from collections.abc import Sequence

from abcli.jit.control import Cell, loop, when
from abcli.jit.lanes import Shape, any_lane, as_bits, each_lane, group_at, groups
from abcli.jit.memory import Parked, constant_row
from abcli.jit.signatures import call_apart
from abcli.jit.values import (
    INTEGER,
    Value,
    from_bits,
    greater,
    is_nan,
    lesser,
    shifted_down,
    sqrt,
    where,
)
from abcli.noise.filling import Fill
from abcli.noise.philox import XOSHIRO_KEYS, random_bits
from abcli.noise.ziggurat import ENTRIES, WIDTHS, from_the_rest

KEYED_STEPS = 1024
WORDS = 4  # of a state
_SPAN = 64  # groups, one to each bit of a word


def _rotated(word: Value, by: int) -> Value:
    return (word << by) | shifted_down(word, 64 - by)


def _next_word(state: Sequence[Cell]) -> Value:
    a, b, c, d = (cell.value for cell in state)
    word, c, d = _rotated(a + d, 23) + a, c ^ a, d ^ b
    for cell, new in zip(state, (a ^ d, b ^ c, c ^ (b << 17), _rotated(d, 45)), strict=True):
        cell.value = new
    return word


def _fill_words(fill: Fill, vector: int) -> None:
    out, stop = fill.out.holding(INTEGER), fill.first_step + fill.rows
    # Without a state to go on from, earlier draws are made only to get past them.
    start = fill.first_step - where(fill.goes_on != 0, 0, fill.first_step % KEYED_STEPS)
    for lanes in groups(out.columns, Shape(vector, 2)):
        state = [Cell(fill.keys[k, lanes]) for k in range(WORDS)]
        for block in loop(start - start % KEYED_STEPS, stop, KEYED_STEPS):
            with when(block >= start, likely=False):
                paths = fill.paths[0, lanes]
                for half in range(2):
                    key = random_bits(fill.seed, XOSHIRO_KEYS, paths, block // KEYED_STEPS, half)
                    state[2 * half].value, state[2 * half + 1].value = key
            for _ in loop(greater(start, block), fill.first_step):
                _next_word(state)
            for step in loop(greater(fill.first_step, block), lesser(stop, block + KEYED_STEPS)):
                out[step - fill.first_step, lanes] = _next_word(state)
        for k, cell in enumerate(state):
            fill.keys[k, lanes] = cell.value


def fill_increments(fill: Fill, vector: int) -> None:
    """Draw the increments. The words go by way of memory, where one lane is cheap to read."""
    _fill_words(fill, vector)
    columns, scale = fill.out.columns, sqrt(fill.dt)
    count, shape, size = fill.rows * columns, Shape(vector, 4), 4 * vector
    out = fill.out.reshaped(1, count)
    words, widths = out.holding(INTEGER), constant_row(WIDTHS)
    for start in loop(0, count, _SPAN * size):
        # Spare entries leave NaN. Their groups are only marked here, which takes no branch.
        marked, bit = Cell(0), Cell(1)
        for first in loop(start, lesser(count, start + _SPAN * size), size):
            lanes = group_at(first, count, shape)
            width = lanes.each(lambda place: widths[0, words[0, place] & (ENTRIES - 1)])
            two_to_four = from_bits(shifted_down(words[0, lanes], 12) | 1024 << 52)
            out[0, lanes] = width * ((two_to_four - 3.0) + 2.0**-52) * scale
            marked.value |= where(any_lane(is_nan(width)), bit.value, 0)
            bit.value += bit.value
        for group in each_lane(marked.value):
            lanes = group_at(start + group * size, count, shape)
            places = Parked(lanes.numbers)
            for k in each_lane(as_bits(is_nan(out[0, lanes]))):
                path, step = fill.paths[0, places[k] % columns], places[k] // columns
                rest = call_apart(from_the_rest, fill.seed, path, fill.first_step + step)
                out[0, places[k]] = rest * scale
