"""The generator: its bits, its normals, and their law."""

import math

import numba
import numpy as np
import pytest
from scipy import stats
from support import LEAST_P, SIGMAS, assert_mean

from abcli.noise import philox, variates


@numba.njit
def compiled_philox(c0, c1, c2, c3, k0, k1):
    return philox.philox(c0, c1, c2, c3, k0, k1)


@numba.njit
def fill(out, seed, first_path, first_step):
    variates.fill_increments(out, len(out), seed, first_path, first_step, 1.0)


def normals(steps, paths, seed=0, first_path=0, first_step=0):
    out = np.empty((steps, paths))
    fill(out, seed, first_path, first_step)
    return out


def plain_philox(counter, key):
    (a, b, c, d), (k0, k1) = counter, key
    for _ in range(10):
        (high0, low0), (high1, low1) = divmod(0xD2511F53 * a, 2**32), divmod(0xCD9E8D57 * c, 2**32)
        a, b, c, d = high1 ^ b ^ k0, low1, high0 ^ d ^ k1, low0
        k0, k1 = (k0 + 0x9E3779B9) % 2**32, (k1 + 0xBB67AE85) % 2**32
    return a, b, c, d


def libm_pair(seed, path, pair):
    a, b, c, d = plain_philox((pair % 2**32, path, pair >> 32, 0), (seed % 2**32, seed >> 32))
    first, second = a << 32 | b, c << 32 | d
    u, v = ((bits % 2**52 + 0.5) / 2**52 for bits in (first, second))
    radius = math.sqrt(-2 * math.log(u)) * (-1 if second >> 63 else 1)
    angle = (v - 0.5) * math.pi / 2
    values = radius * math.cos(angle), radius * math.sin(angle)
    return values[::-1] if first >> 63 else values


@pytest.mark.parametrize(
    ("counter", "key", "output"),
    [
        ("0 0 0 0", "0 0", "6627e8d5 e169c58d bc57ac4c 9b00dbd8"),
        (
            "243f6a88 85a308d3 13198a2e 03707344",
            "a4093822 299f31d0",
            "d16cfe09 94fdcceb 5001e420 24126ea1",
        ),
    ],
)
def test_known_answers_of_random123(counter, key, output):
    counter, key, output = ([int(w, 16) for w in text.split()] for text in (counter, key, output))
    assert list(compiled_philox(*map(np.uint64, counter + key))) == output
    assert list(plain_philox(counter, key)) == output


@pytest.mark.parametrize(
    ("seed", "first_path", "first_step"), [(0, 0, 0), (2**63 - 5, 2**32 - 100, 2**39)]
)
def test_normals_match_libm_on_the_same_bits(seed, first_path, first_step):
    expected = [
        [z for pair in range(50) for z in libm_pair(seed, first_path + i, first_step // 2 + pair)]
        for i in range(83)
    ]
    found = normals(100, 83, seed, first_path, first_step)
    # Each side rounds a logarithm, a root, an angle, a sine and a product.
    np.testing.assert_allclose(found.T, expected, rtol=8 * 2.0**-53, atol=0)


@pytest.fixture(scope="module")
def sample():
    return normals(4000, 2000)


def test_distribution(sample):
    assert stats.kstest(sample[:1000].ravel(), "norm").pvalue > LEAST_P
    for power, moment in {1: 0, 2: 1, 3: 0, 4: 3}.items():
        assert_mean(math.prod([sample] * power), moment)


@pytest.mark.parametrize("level", [-4.5, -4, -3, 3, 4, 4.5])
def test_tails(sample, level):
    count = np.count_nonzero(sample * np.sign(level) > abs(level))
    assert stats.binomtest(count, sample.size, stats.norm.sf(abs(level))).pvalue > LEAST_P


def assert_independent(a, b):
    for f, g in ((a, b), (a * a - 1, b * b - 1), (a, b * b - 1)):
        assert_mean(f * g, 0)


def test_independence_across_steps_paths_and_adjacent_seeds(sample):
    assert_independent(sample[0::2], sample[1::2])  # the two of a pair
    assert_independent(sample[1:-1:2], sample[2::2])
    assert_independent(sample[:, 0::2], sample[:, 1::2])
    assert_independent(sample, normals(*sample.shape, seed=1))
    assert_independent(sample[:, 1:], normals(*sample.shape, seed=1)[:, :-1])


def test_sums_have_the_variance_of_independent_terms(sample):
    for axis in (0, 1):
        sums = sample.sum(axis) / math.sqrt(sample.shape[axis])
        assert abs(sums.var() - 1) < SIGMAS * math.sqrt(2 / len(sums))


def test_a_draw_depends_on_its_place_alone(sample):
    assert np.array_equal(normals(6, 13, first_path=5, first_step=10), sample[10:16, 5:18])
