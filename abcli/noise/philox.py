"""Random bits: Philox4x32-10 (Salmon, Moraes, Dror and Shaw, 2011).

A draw is a function of (seed, stream, path, index, node) alone, so no result depends on how paths
are shared among workers. The 32-bit words live in 64-bit integers, the form that vectorises.
"""

from numpy import int64, uint64

from abcli.jit.inline import inline

# Streams. Adding one leaves the draws of the others as they are.
INCREMENTS, STARTS, EXTREMES, MIDPOINTS, XOSHIRO_KEYS, OVERHANGS = range(6)

_LOW = uint64(0xFFFFFFFF)
_HALF = uint64(32)
_MULTIPLIERS = uint64(0xD2511F53), uint64(0xCD9E8D57)
_KEY_STEPS = uint64(0x9E3779B9), uint64(0xBB67AE85)

Words = tuple[uint64, uint64, uint64, uint64]


@inline
def philox(c0: uint64, c1: uint64, c2: uint64, c3: uint64, k0: uint64, k1: uint64) -> Words:
    """The four output words for a counter and a key. Only the low 32 bits of each input count."""
    for _ in range(10):
        p0 = (c0 & _LOW) * _MULTIPLIERS[0]
        p1 = (c2 & _LOW) * _MULTIPLIERS[1]
        c0, c1, c2, c3 = (p1 >> _HALF) ^ c1 ^ k0, p1, (p0 >> _HALF) ^ c3 ^ k1, p0
        k0, k1 = k0 + _KEY_STEPS[0], k1 + _KEY_STEPS[1]
    return c0 & _LOW, c1 & _LOW, c2 & _LOW, c3 & _LOW


@inline
def random_bits(seed: int, stream: int, path: int, index: int, node: int) -> tuple[int64, int64]:
    """Two independent 64-bit words. `index` may take 56 bits; `path` and `node` 32 each."""
    key, position = uint64(seed), uint64(index | (stream << 56))
    a, b, c, d = philox(position, uint64(path), position >> _HALF, uint64(node), key, key >> _HALF)
    return int64((a << _HALF) | b), int64((c << _HALF) | d)
