"""Both streams in plain Python, from their definitions."""

import bisect
import functools
import itertools
import math

from scipy.optimize import brentq

WORD = 2**64


def plain_philox(counter, key):
    (a, b, c, d), (k0, k1) = counter, key
    for _ in range(10):
        (high0, low0), (high1, low1) = divmod(0xD2511F53 * a, 2**32), divmod(0xCD9E8D57 * c, 2**32)
        a, b, c, d = high1 ^ b ^ k0, low1, high0 ^ d ^ k1, low0
        k0, k1 = (k0 + 0x9E3779B9) % 2**32, (k1 + 0xBB67AE85) % 2**32
    return a, b, c, d


def words(seed, stream, path, index, node):
    counter = index % 2**32, path, index >> 32 | stream << 24, node
    a, b, c, d = plain_philox(counter, (seed % 2**32, seed >> 32))
    return a << 32 | b, c << 32 | d


def uniform(bits):
    return (bits % 2**52 + 0.5) / 2**52


def philox_normals(seed, path, first_step):
    for pair in itertools.count(first_step // 2):
        first, second = words(seed, 0, path, pair, 0)
        radius = math.sqrt(-2 * math.log(uniform(first))) * (-1 if second >> 63 else 1)
        angle = (uniform(second) - 0.5) * math.pi / 2
        values = radius * math.cos(angle), radius * math.sin(angle)
        yield from values[::-1] if first >> 63 else values


def xoshiro_words(*state):
    def rotated(x, by):
        return (x << by | x >> 64 - by) % WORD

    s = list(state)
    while True:
        yield (rotated((s[0] + s[3]) % WORD, 23) + s[0]) % WORD
        t = (s[1] << 17) % WORD
        s[2] ^= s[0]
        s[3] ^= s[1]
        s[1] ^= s[2]
        s[0] ^= s[3]
        s[2] ^= t
        s[3] = rotated(s[3], 45)


def density(x):
    return math.exp(-x * x / 2)


@functools.cache
def ziggurat():
    """The edges by bracketing, and the cumulative shares of the rest in closed form."""
    area, edges = math.sqrt(math.pi / 2) / 2048, [math.inf]

    def excess(x, floor):
        return x * (density(x) - floor) - area

    def slope(x, floor):
        return (1 - x * x) * density(x) - floor

    while True:
        floor = density(edges[-1])
        best = brentq(slope, 0, 1.1, (floor,))
        if excess(best, floor) < 0:
            break
        edges.append(brentq(excess, best, min(edges[-1], 9), (floor,), xtol=1e-16))
    edges = [*edges[1:], 0.0]
    # Beyond edge k and under the density, less the parts of the rectangles that lie there.
    rest = [
        2048 * area * math.erfc(x / math.sqrt(2)) - (k + 1) * area + x * density(x)
        for k, x in enumerate(edges[:-1])
    ]
    return edges, [part / (3 * area) for part in rest]


def from_the_rest(seed, path, step):
    edges, shares = ziggurat()
    choice, sign = words(seed, 5, path, step, 0)
    part = bisect.bisect_left(shares, uniform(choice))
    attempt = 0
    while True:
        attempt += 1
        u, v = map(uniform, words(seed, 5, path, step, attempt))
        if part:
            inner, outer = edges[part], edges[part - 1]
            x = inner + u * (outer - inner)
            accepted = density(outer) + v * (density(inner) - density(outer)) < density(x)
        else:
            x = edges[0] - math.log(u) / edges[0]
            accepted = -2 * math.log(v) > (x - edges[0]) ** 2
        if accepted:
            return -x if sign >> 63 else x


def xoshiro_normals(seed, path, first_step):
    edges, _ = ziggurat()
    for block in itertools.count(first_step // 1024):
        state = *words(seed, 4, path, block, 0), *words(seed, 4, path, block, 1)
        for step, word in enumerate(itertools.islice(xoshiro_words(*state), 1024), 1024 * block):
            if step >= first_step and word % 2048 < 2045:
                yield edges[word % 2048] * (2 * uniform(word >> 12) - 1)
            elif step >= first_step:
                yield from_the_rest(seed, path, step)


TWINS = {"philox": philox_normals, "xoshiro": xoshiro_normals}
