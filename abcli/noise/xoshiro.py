"""Brownian increments from xoshiro256++ (Blackman and Vigna, 2021) and a ziggurat.

Each path has a state of its own, keyed anew by Philox every 1,024 steps. So any path can be drawn
alone, from anywhere. A draw takes its rectangle from the low 11 bits of a word, and its place in
the rectangle from the high 52. This stream is released, and never changes.
"""

from abcli.jit.control import Cell, call_outside, loop, when
from abcli.jit.lanes import Held, Memory, Shape, any_of, as_bits, each_lane, group_at, groups
from abcli.jit.values import (
    INTEGER,
    entry,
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
from abcli.noise.ziggurat import ENTRIES, WIDTHS

KEYED_STEPS = 1024
WORDS = 4  # of a state
_SPAN = 64  # groups, one to each bit of a word
THE_REST = "abcli_from_the_rest"  # the symbol of `ziggurat.from_the_rest`


def _rotated(word: int, by: int) -> int:
    return (word << by) | shifted_down(word, 64 - by)


def _next_word(state: Held) -> int:
    words: list[int] = [state[k] for k in range(WORDS)]
    a, b, c, d = words
    word, c, d = _rotated(a + d, 23) + a, c ^ a, d ^ b
    state[0], state[1], state[2], state[3] = a ^ d, b ^ c, c ^ (b << 17), _rotated(d, 45)
    return word


def _fill_words(fill: Fill, vector: int) -> None:
    out, stop = Memory(fill.out, fill.lanes, INTEGER), fill.first_step + fill.rows
    # Without a state to go on from, earlier draws are made only to get past them.
    start = fill.first_step - where(fill.goes_on != 0, 0, fill.first_step % KEYED_STEPS)
    for lanes in groups(fill.lanes, Shape(vector, 2)):
        state = Held(Memory(fill.keys, fill.width, INTEGER), lanes)
        for block in loop(start - start % KEYED_STEPS, stop, KEYED_STEPS):
            with when(block >= start, likely=False):
                paths = Memory(fill.paths, kind=INTEGER)[0, lanes]
                for half in range(2):
                    key = random_bits(fill.seed, XOSHIRO_KEYS, paths, block // KEYED_STEPS, half)
                    state[2 * half], state[2 * half + 1] = key
            for _ in loop(greater(start, block), fill.first_step):
                _next_word(state)
            for step in loop(greater(fill.first_step, block), lesser(stop, block + KEYED_STEPS)):
                out[step - fill.first_step, lanes] = _next_word(state)
        state.put_back()


def fill_increments(fill: Fill, vector: int) -> None:
    """The words go by way of memory, where it is cheap to read a table's index from one lane."""
    _fill_words(fill, vector)
    words, out, scale = Memory(fill.out, kind=INTEGER), Memory(fill.out), sqrt(fill.dt)
    count, shape, size = fill.rows * fill.lanes, Shape(vector, 4), 4 * vector
    for start in loop(0, count, _SPAN * size):
        # Spare entries leave NaN. Their groups are only marked here, which takes no branch.
        marked, bit = Cell(0), Cell(1)
        for first in loop(start, lesser(count, start + _SPAN * size), size):
            lanes = group_at(first, count, shape)
            (width,) = lanes.each(lambda place: [entry(WIDTHS, words[0, place] & (ENTRIES - 1))])
            two_to_four = from_bits(shifted_down(words[0, lanes], 12) | 1024 << 52)
            out[0, lanes] = width * ((two_to_four - 3.0) + 2.0**-52) * scale
            marked.value |= where(any_of(is_nan(width)), bit.value, 0)
            bit.value += bit.value
        for group, _ in each_lane(marked.value, []):
            lanes = group_at(start + group * size, count, shape)
            for _, (place,) in each_lane(as_bits(is_nan(out[0, lanes])), [lanes.numbers]):
                row, lane = place // fill.lanes, place % fill.lanes
                path = Memory(fill.paths, kind=INTEGER)[0, lane]
                out[0, place] = (
                    call_outside(THE_REST, fill.seed, path, fill.first_step + row) * scale
                )
