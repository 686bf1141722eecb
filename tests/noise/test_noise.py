"""The contract of every generator: its bits, its normals, and their law."""

import math
import os
import subprocess
import sys
from itertools import islice

import numpy as np
import pytest
import streams
import twins
from scipy import stats
from streams import GENERATORS, fill, normals
from support import LEAST_P, SIGMAS, affine, assert_mean, run, sde_of
from twins import TWINS, plain_philox

import abcli
from abcli.jit.machine import compiled
from abcli.jit.signatures import Integers
from abcli.noise import philox, ziggurat

BROWNIAN = affine(["-inf", "inf"])
# By (step, path), for seed 0. A change here breaks every stored result.
STORED = {
    "philox": {
        (0, 0): -1.1864204939853618,
        (1, 0): 0.03809580559273606,
        (0, 1): 2.3054126283869976,
        (1023, 7): -0.8023676983650881,
        (1024, 7): -0.18823874834459212,
        (1048, 1508): -5.182045146485935,
    },
    "xoshiro": {
        (0, 0): 0.2375007957600069,
        (1, 0): -0.810449979835666,
        (0, 1): -0.6070195682060693,
        (1023, 7): 0.027810226320764873,
        (1024, 7): 0.8453856046054136,
        (3269, 1413): 5.467004489325532,
        (75, 0): -0.018317306212778203,  # from an overhang
    },
}


@pytest.fixture(scope="module", params=GENERATORS)
def generator(request):
    return request.param


@pytest.fixture(scope="module")
def sample(generator):
    return normals(generator, 4000, 2000)


def philox_into(out: Integers, words: Integers):
    counter, key = [words[0, k] for k in range(4)], [words[0, 4], words[0, 5]]
    for k, word in enumerate(philox.philox(counter, key)):
        out[0, k] = word


def compiled_philox(*words):
    out = np.empty(4, dtype=np.int64)
    compiled(philox_into)(out, np.array(words, dtype=np.int64))
    return out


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
    assert list(compiled_philox(*counter, *key)) == output
    assert list(plain_philox(counter, key)) == output


def test_known_answers_of_xoshiro():
    words = list(islice(twins.xoshiro_words(1, 2, 3, 4), 32))
    assert words[:3] == [41943041, 58720359, 3588806011781223]
    keys = np.arange(1, 5, dtype=np.uint64).repeat(8).reshape(4, 8).view(float)
    fill(out := np.empty((32, 8)), 32, "xoshiro", 0, 0, 2, keys, True)
    expected = [
        ziggurat.WIDTHS[word % 2048] * (2 * twins.uniform(word >> 12) - 1) for word in words
    ]
    assert out.T.tolist() == [expected] * 8


def test_the_rectangles_have_equal_areas():
    widths = ziggurat.EDGES[:-1]
    areas = 2 * widths * np.diff(stats.norm.pdf(widths), prepend=0)
    assert len(areas) == 2045 and np.isnan(ziggurat.WIDTHS[2045:]).tolist() == [True] * 3
    np.testing.assert_allclose(areas, 1 / 2048, rtol=1e-11)


# Box and Muller round five times. The ziggurat's edges gather the rounding of 2,045 roots.
ROUNDING = {"philox": 8 * 2.0**-53, "xoshiro": 1e-11}


@pytest.mark.parametrize(
    ("seed", "first_path", "first_step"), [(0, 0, 0), (2**63 - 5, 2**32 - 100, 2**39 + 1000)]
)
def test_normals_match_the_twin(generator, seed, first_path, first_step):
    twin = TWINS[generator]
    expected = [list(islice(twin(seed, first_path + i, first_step), 1100)) for i in range(24)]
    found = normals(generator, 1100, 24, seed, first_path, first_step)
    np.testing.assert_allclose(found.T, expected, rtol=ROUNDING[generator], atol=0)


def test_the_far_tail_matches_the_twin(generator, sample):
    places = np.argwhere(abs(sample) > 4.3).tolist()
    assert len(places) > 50
    for step, path in places:
        expected = list(islice(TWINS[generator](0, path, step - step % 2), 2))[step % 2]
        assert sample[step, path] == pytest.approx(expected, rel=ROUNDING[generator], abs=0)


def test_the_stream_never_changes(generator, sample):
    for place, value in STORED[generator].items():
        assert sample[place] == pytest.approx(value, rel=ROUNDING[generator], abs=0)


@pytest.mark.parametrize("piece", [18, 32])
@pytest.mark.parametrize("first_step", [0, 10, 1000, 1022, 1024, 2046])
def test_a_draw_depends_on_its_place_alone(generator, sample, first_step, piece):
    found = normals(generator, 1101, 16, first_path=5, first_step=first_step, piece=piece)
    assert np.array_equal(found, sample[first_step : first_step + 1101, 5:21])


@pytest.mark.parametrize("vector", [4, 8])
def test_the_width_of_a_vector_changes_no_draw(generator, sample, vector):
    assert np.array_equal(normals(generator, 1100, 48, vector=vector), sample[:1100, :48])


@pytest.mark.parametrize(("paths", "jobs"), [(1, 1), (333, 1), (333, 3)])
def test_a_simulation_has_these_normals_for_any_workers(generator, sample, paths, jobs):
    settings = {"x0": 0, "T": 2100, "dt": 1, "scheme": "em", "generator": generator}
    x = abcli.simulate(sde_of(BROWNIAN), samples=paths, jobs=jobs, **settings).x
    assert np.array_equal(x[:, 1:].T, sample[:2100, :paths].cumsum(axis=0))


def test_a_study_draws_one_path_alone(generator, sample):
    study = {"paths": {"path": 77, "schemes": "em"}}
    rows = run(BROWNIAN, x0=0, T=1100, dt=1, generator=generator, studies=study)["paths"]
    assert rows[-1]["x"] == sample[:1100, 77].cumsum()[-1]


def test_an_unknown_generator_is_refused():
    with pytest.raises(abcli.SpecError, match="xoshiro"):
        abcli.simulate(sde_of(BROWNIAN), x0=0, dt=1, generator="xoshiro256")


@pytest.mark.slow
def test_a_processor_without_wide_vectors_draws_the_same(tmp_path):
    env = os.environ | {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": ""}
    subprocess.run([sys.executable, streams.__file__, tmp_path / "z.npy"], env=env, check=True)
    box_muller, table = np.load(tmp_path / "z.npy")
    assert np.array_equal(table, normals("xoshiro", *table.shape))
    # Its series round differently without a fused multiply-add.
    np.testing.assert_allclose(box_muller, normals("philox", *table.shape), ROUNDING["philox"])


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


def test_independence_across_steps_paths_and_adjacent_seeds(generator, sample):
    assert_independent(sample[0::2], sample[1::2])  # the two of a pair
    assert_independent(sample[1:-1:2], sample[2::2])
    assert_independent(sample[:1024], sample[1024:2048])
    assert_independent(sample[:, 0::2], sample[:, 1::2])
    assert_independent(sample, normals(generator, *sample.shape, seed=1))
    assert_independent(sample[:, 1:], normals(generator, *sample.shape, seed=1)[:, :-1])


def test_sums_have_the_variance_of_independent_terms(sample):
    for axis in (0, 1):
        sums = sample.sum(axis) / math.sqrt(sample.shape[axis])
        assert abs(sums.var() - 1) < SIGMAS * math.sqrt(2 / len(sums))
