"""Brownian increments from xoshiro256++ (Blackman and Vigna, 2021) and a ziggurat.

Each path has a state of its own, keyed anew by Philox every 1,024 steps. So any path can be drawn
alone, from anywhere. A draw takes its rectangle from the low 11 bits of a word, and its place in
the rectangle from the high 52. This stream is released, and never changes.
"""

from abcli.jit.control import Cell, call_outside, loop, when
from abcli.jit.lanes import Held, Memory, Shape, any_of, as_bits, groups, on_lanes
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
    words, scale = Memory(fill.out, kind=INTEGER), sqrt(fill.dt)

    def from_the_rest(place: int) -> list[float]:
        path = Memory(fill.paths, kind=INTEGER)[0, place % fill.lanes]
        return [call_outside(THE_REST, fill.seed, path, fill.first_step + place // fill.lanes)]

    for lanes in groups(fill.rows * fill.lanes, Shape(vector, 2)):
        width = lanes.each(lambda place: entry(WIDTHS, words[0, place] & (ENTRIES - 1)))
        two_to_four = from_bits(shifted_down(words[0, lanes], 12) | 1024 << 52)
        z = Cell(width * ((two_to_four - 3.0) + 2.0**-52))
        with when(any_of(is_nan(width)), likely=False):
            (z.value,) = on_lanes(as_bits(is_nan(width)), from_the_rest, [lanes.numbers], [z.value])
        Memory(fill.out)[0, lanes] = z.value * scale
