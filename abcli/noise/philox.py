"""Random bits: Philox4x32-10 (Salmon, Moraes, Dror and Shaw, 2011).

A draw is a function of (seed, stream, path, index, node) alone, so no result depends on how paths
are shared among workers. The 32-bit words live in 64-bit integers, whose lanes can hold a product.
"""

from abcli.jit.values import shifted_down

# Streams. Adding one leaves the draws of the others as they are.
INCREMENTS, STARTS, EXTREMES, MIDPOINTS, XOSHIRO_KEYS, OVERHANGS = range(6)

_LOW = 0xFFFFFFFF
_MULTIPLIERS = 0xD2511F53, 0xCD9E8D57
_KEY_STEPS = 0x9E3779B9, 0xBB67AE85


def _high(word: int) -> int:
    return shifted_down(word, 32)


def philox(c0: int, c1: int, c2: int, c3: int, k0: int, k1: int) -> tuple[int, int, int, int]:
    """The four output words for a counter and a key. Only the low 32 bits of each input count."""
    for _ in range(10):
        p0 = (c0 & _LOW) * _MULTIPLIERS[0]
        p1 = (c2 & _LOW) * _MULTIPLIERS[1]
        c0, c1, c2, c3 = _high(p1) ^ (c1 ^ k0), p1, _high(p0) ^ (c3 ^ k1), p0
        k0, k1 = k0 + _KEY_STEPS[0], k1 + _KEY_STEPS[1]
    return c0 & _LOW, c1 & _LOW, c2 & _LOW, c3 & _LOW


def random_bits(seed: int, stream: int, path: int, index: int, node: int) -> tuple[int, int]:
    """Two independent 64-bit words. `index` may take 56 bits; `path` and `node` 32 each."""
    position = index | (stream << 56)
    a, b, c, d = philox(position, path, _high(position), node, seed, _high(seed))
    return (a << 32) | b, (c << 32) | d
