"""Absorption is decided after a piece, and must equal a loop that decides it at each step."""

import math

import numpy as np
import pytest
from noise.twins import uniform, words
from support import affine, at_end, run, sde_of

import abcli
from abcli.kernels import ensemble

pytestmark = pytest.mark.usefixtures("checked_bounds")

DT, STEPS, PATHS, START, TOP = 0.01, 100, 52, 0.2, 0.3
EXTREMES = 2  # the stream
# So narrow that a path which was not stopped would soon be pushed back from the top.
SPEC = affine([0, TOP], f0=2, g0=0.7, boundaries={"lower": "absorbing", "upper": "reflecting"})


def twin(path, increments):
    """The states, and the push down at each step."""
    xs, pushes = [START], []
    for step, dw in enumerate(increments):
        x = xs[-1]
        y = x + 2 * DT + 0.7 * dw
        u = uniform(words(0, EXTREMES, path, step, 1)[0])
        absorbed = x == 0 or y <= 0 or u < math.exp(-2 * x * y / (0.7**2 * DT))
        xs.append(0.0 if absorbed else min(y, TOP))
        pushes.append(0.0 if absorbed else y - xs[-1])
    return xs, pushes


@pytest.fixture(scope="module")
def expected():
    motion = sde_of(affine(["-inf", "inf"]))
    w = abcli.simulate(motion, x0=0, dt=DT, samples=PATHS).x
    return tuple(map(np.array, zip(*map(twin, range(PATHS), np.diff(w)), strict=True)))


@pytest.mark.parametrize("vector", [4, 8])
def test_paths_and_regulators_are_those_of_the_loop(monkeypatch, expected, vector):
    monkeypatch.setattr(ensemble, "widest_vector", lambda: vector)
    xs, pushes = expected
    assert 5 < np.count_nonzero(xs[:, -1] == 0) < PATHS - 5
    found = abcli.simulate(sde_of(SPEC), x0=START, dt=DT, samples=PATHS, regulators=True)
    np.testing.assert_allclose(found.x, xs, atol=1e-12)
    np.testing.assert_allclose(found.U[:, 1:], pushes.cumsum(axis=1), atol=1e-12)
    assert not found.L.any()


def test_an_absorbed_path_needs_no_more_repairs(expected):
    settings = {"x0": START, "dt": DT, "samples": PATHS, "schemes": "abem", "step_check": False}
    tables = run(SPEC, settings, studies="statistics")
    assert at_end(tables, "repaired_steps")["value"] == pytest.approx(np.mean(expected[1] > 0))


@pytest.mark.parametrize("scheme", ["abem", "abmil", "fte", "sem", "te"])
def test_a_path_without_noise_stays_on_the_end_that_it_lands_on(scheme):
    sde = sde_of(affine([0, "inf"], f0=-0.25, g0=0, boundaries={"lower": "absorbing"}))
    x = abcli.simulate(sde, x0=0.25, T=2, dt=0.25, scheme=scheme).x[0]
    assert x[2] > 0 and not x[5:].any()
