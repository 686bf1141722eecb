"""Random bits: Philox4x32-10 (Salmon, Moraes, Dror and Shaw, 2011).

A draw is a function of (seed, stream, path, index, node) alone, so no result depends on how paths
are shared among workers. The 32-bit words live in 64-bit integers, whose lanes can hold a product.
"""

from collections.abc import Sequence

from abcli.jit.values import Operand, Value, lifted, shifted_down

# Streams. Adding one leaves the draws of the others as they are.
INCREMENTS, STARTS, EXTREMES, MIDPOINTS, XOSHIRO_KEYS, OVERHANGS, EVENTS = range(7)

# This is added to a step's number for each further motion or state, which so has draws of its own.
APART = 2**44

_LOW = 0xFFFFFFFF
_MULTIPLIERS = 0xD2511F53, 0xCD9E8D57
_KEY_STEPS = 0x9E3779B9, 0xBB67AE85


def _high(word: Operand) -> Value:
    return shifted_down(word, 32)


def philox(counter: Sequence[Operand], key: Sequence[Operand]) -> list[Value]:
    """Return four words for a counter of four and a key of two. Only their low 32 bits count."""
    (c0, c1, c2, c3), (k0, k1) = map(lifted, counter), map(lifted, key)
    for _ in range(10):
        p0 = (c0 & _LOW) * _MULTIPLIERS[0]
        p1 = (c2 & _LOW) * _MULTIPLIERS[1]
        c0, c1, c2, c3 = _high(p1) ^ (c1 ^ k0), p1, _high(p0) ^ (c3 ^ k1), p0
        k0, k1 = k0 + _KEY_STEPS[0], k1 + _KEY_STEPS[1]
    return [word & _LOW for word in (c0, c1, c2, c3)]


def random_bits(
    seed: Value, stream: int, path: Value, index: Operand, node: Operand
) -> tuple[Value, Value]:
    """Return two independent 64-bit words. `index` may take 56 bits, and `path` and `node` 32."""
    position = lifted(index) | (stream << 56)
    a, b, c, d = philox((position, path, _high(position), node), (seed, _high(seed)))
    return (a << 32) | b, (c << 32) | d
