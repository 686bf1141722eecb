"""`abcli.simulate` with a start for each path, and each path's arrival."""

import math

import numpy as np
import pytest
from support import assert_mean, increments

import abcli

ABSORBING = {"lower": "absorbing", "upper": "absorbing"}
WALK = abcli.SDE("0", "1", [0, 1], boundaries=ABSORBING)
SHARES = abcli.SDE.from_equations({"A": "A*B dW", "B": "-A*B dW"}, domain={"simplex": ["A", "B"]})


@pytest.mark.parametrize("jobs", [1, 2])
def test_each_path_takes_its_start(jobs):
    starts, dw = np.linspace(-3, 3, 1001), increments(1001, 8)
    sde = abcli.SDE.from_equations({"X": "2 dW"})
    paths = abcli.simulate(sde, x0=starts, increments=dw, scheme="em", jobs=jobs)
    assert paths.x[:, -1] == pytest.approx(starts + 2 * dw.sum(axis=1)) and paths.arrivals == {}


@pytest.mark.parametrize("scheme", ["abem", "logem", "lem", "abmil"])
def test_an_array_gives_the_paths_of_single_starts(scheme):
    sde, options = abcli.SDE.from_catalogue("gbm", {"lambda": 0.5}), {"dt": 0.01, "scheme": scheme}
    together = abcli.simulate(sde, x0=[1, 50, 0.5], **options).x
    for k, start in enumerate([1, 50, 0.5]):
        assert together[k] == pytest.approx(
            abcli.simulate(sde, x0=start, samples=3, **options).x[k]
        )


def test_arrivals_follow_the_gamblers_ruin():
    starts = np.linspace(0, 1, 4001)
    found = abcli.simulate(WALK, x0=starts, t0=2, T=8, dt=0.001, save_every=6000)
    first = np.minimum(found.arrivals["lower"], found.arrivals["upper"])
    assert first[0] == first[-1] == 2 and np.isfinite(first).all()
    assert (np.isfinite(found.arrivals["upper"]) == (found.x[:, -1] == 1)).all()
    assert_mean(np.isfinite(found.arrivals["upper"]) - starts, 0)
    assert_mean(first - 2 - starts * (1 - starts), 0)


def test_a_system_names_its_ends_and_events():
    sde = abcli.SDE.from_equations(
        {"X": "-dt", "Y": "dt + 0 dW"},
        domain={"X": [0, math.inf]},
        boundaries={"X": {"lower": "absorbing"}},
        events={"high": {"when": "Y >= 0.555", "set": {"Y": -5}}},
    )
    for x0 in ({"X": [0.255, 3], "Y": 0}, [[0.255, 0], [3, 0]]):
        found = abcli.simulate(sde, x0=x0, dt=0.01).arrivals
        assert found["X lower"] == pytest.approx([0.255, math.inf])
        assert found["high"] == pytest.approx([0.555, 0.555])


def test_a_start_that_a_barrier_moves_is_reported():
    with pytest.warns(abcli.AbcliWarning, match="moved the start of 1 path"):
        paths = abcli.simulate(abcli.SDE.from_catalogue("gbm"), x0=[1, 1e-5], dt=0.01)
    assert paths.x[:, 0].tolist() == [1, 0.01]


@pytest.mark.parametrize(
    ("sde", "options", "said"),
    [
        (WALK, {"x0": [0.5, 2]}, "on path 1 is outside"),
        (WALK, {"x0": [0.5, math.nan]}, "not finite for path 1"),
        (WALK, {"x0": [0.5, 0.6], "samples": 3}, "2 starts, for 3 paths"),
        (WALK, {"x0": []}, "has the shape"),
        (WALK, {"x0": ["a", "b"]}, "not an array of numbers"),
        (SHARES, {"x0": [0.5, 0.5]}, r"\[path, state\], for A, B"),
        (SHARES, {"x0": {"A": [0.5, 0.2], "B": [0.5]}}, "differ in shape"),
        (SHARES, {"x0": [[0.5, 0.5], [0.5, 0.6]]}, "path 1 add up to 1.1"),
    ],
)
def test_bad_starts(sde, options, said):
    with pytest.raises(abcli.SpecError, match=said):
        abcli.simulate(sde, dt=0.01, **options)
