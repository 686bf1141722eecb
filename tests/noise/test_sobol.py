"""Sobol' points: SciPy's own, scrambled without loss, and pinned to Brownian motions."""

import numpy as np
import pytest
from scipy import stats
from scipy.stats import qmc
from support import LEAST_P, SIGMAS

from abcli.noise import sobol


def test_the_points_are_those_of_scipy():
    numbers = np.array([*range(64), *(2**k for k in range(6, 18))])
    found = sobol.reversed_points(numbers, sobol.DIMENSIONS)
    digits = (found[..., None] >> np.arange(32) & 1) @ 0.5 ** np.arange(1, 33)
    # SciPy lists them in the order of Gray's code.
    order = np.arange(2**18)
    listed = qmc.Sobol(sobol.DIMENSIONS, scramble=False, bits=32).random(2**18)
    assert np.array_equal(digits.T, listed[np.argsort(order ^ order >> 1)[numbers]])


def normals(seed, paths):
    """With one interval for each motion, the increments are the variates themselves."""
    return sobol.increments(seed, range(paths), sobol.DIMENSIONS, 1, 1.0)


def uniforms(seed, points):
    """[dimension, point, scramble]"""
    return stats.norm.cdf(normals(seed, points * sobol.SCRAMBLES)).reshape(
        sobol.DIMENSIONS, points, -1
    )


def test_each_scramble_is_a_net(checked_bounds):
    u = uniforms(5, 256)
    cells = np.arange(256)[:, None]
    assert (np.sort((u * 256).astype(int), axis=1) == cells).all()
    assert (np.sort(16 * (u[0] * 16).astype(int) + (u[1] * 16).astype(int), axis=0) == cells).all()


def test_the_normal_quantile_is_right_to_eight_digits():
    z = normals(1, 2**17)
    z = -np.abs(z[np.abs(z) > 3])  # where a cell of 2^-32 is wide enough to show an error
    assert z == pytest.approx(
        stats.norm.ppf((stats.norm.cdf(z) * 2**32 // 1 + 0.5) / 2**32), rel=1e-8
    )


def test_one_point_is_uniform_and_independent_across_scrambles_and_dimensions():
    u = np.concatenate([uniforms(seed, 4)[:, 3] for seed in range(100)], axis=1)
    assert stats.kstest(u.ravel(), "uniform").pvalue > LEAST_P
    pairs = np.corrcoef(u)[np.triu_indices(len(u), 1)] * np.sqrt(u.shape[1])
    assert stats.kstest(pairs, "norm").pvalue > LEAST_P


def test_a_path_does_not_depend_on_its_chunk():
    whole = sobol.increments(3, range(200), 2, 16, 1.0)
    assert np.array_equal(whole[:, 40:104], sobol.increments(3, range(40, 104), 2, 16, 1.0))


@pytest.mark.parametrize(("motions", "intervals"), [(1, 32), (5, 4), (32, 1)])
def test_the_increments_are_independent_with_the_variance_of_their_interval(motions, intervals):
    assert sobol.intervals_for(motions, 1024) == intervals
    found = sobol.increments(0, range(2**15), motions, intervals, 3.0)
    covariance = found @ found.T / 2**15 * intervals / 3
    assert np.abs(covariance - np.eye(len(found))).max() < SIGMAS * np.sqrt(2 / 2**15)
