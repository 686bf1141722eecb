"""Brownian increments from xoshiro256++ (Blackman and Vigna, 2021) and a ziggurat.

Each path has a state of its own, keyed anew by Philox every 1,024 steps. So any path can be drawn
alone, from anywhere. A draw takes its rectangle from the low 11 bits of a word, and its place in
the rectangle from the high 52. This stream is released, and never changes.
"""

from abcli.jit.control import call_outside, loop, when
from abcli.jit.lanes import Held, Memory, Shape, as_bits, groups, on_lanes
from abcli.jit.values import INTEGER, entry, from_bits, greater, is_nan, shifted_down, sqrt, where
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


def _in_a_rectangle(word: int) -> float:
    """NaN for the few words that stand for the rest."""
    two_to_four = from_bits(shifted_down(word, 12) | 1024 << 52)
    return entry(WIDTHS, word & (ENTRIES - 1)) * ((two_to_four - 3.0) + 2.0**-52)


def _from_the_rest(seed: int, path: int, step: int) -> list[float]:
    return [call_outside(THE_REST, seed, path, step)]


def fill_increments(fill: Fill, vector: int) -> None:
    out, scale = Memory(fill.out, fill.lanes), sqrt(fill.dt)
    # Without a state to go on from, earlier draws are made only to get past them.
    start = fill.first_step - where(fill.goes_on != 0, 0, fill.first_step % KEYED_STEPS)
    for lanes in groups(fill.lanes, Shape(vector, 1)):
        paths = Memory(fill.paths, kind=INTEGER)[0, lanes]
        state = Held(Memory(fill.keys, fill.width, INTEGER), lanes)
        for step in loop(start, fill.first_step + fill.rows):
            with when(step % KEYED_STEPS == 0, likely=False):
                for half in range(2):
                    key = random_bits(fill.seed, XOSHIRO_KEYS, paths, step // KEYED_STEPS, half)
                    state[2 * half], state[2 * half + 1] = key
            z = _in_a_rectangle(_next_word(state))
            (z,) = on_lanes(as_bits(is_nan(z)), _from_the_rest, (fill.seed, paths, step), [z])
            out[greater(step - fill.first_step, 0), lanes] = z * scale
        state.put_back()
