"""The scheme of order 1.5: its step, its areas, its order, and where it is offered."""

import math

import numpy as np
import pytest
from scipy.stats import norm
from support import (
    SIGMAS,
    affine,
    assert_agrees,
    assert_mean,
    at_end,
    cli,
    contents,
    one,
    run,
    run_into,
    sde_of,
    select,
    standard_error,
    write,
)

import abcli

pytestmark = pytest.mark.filterwarnings("ignore::abcli.AbcliWarning")

LINE = ["-inf", "inf"]
ALLEN_CAHN = {"sde": "allen-cahn", "lambda": 1, "x0": 0.4}
# X = (1 + t) sinh(W) for a = 1, and the integral of t dW for b = 1.
IN_TIME = {
    "drift": "a * (x / (1 + t) + x / 2)",
    "diffusion": "a * sqrt((1 + t)^2 + x^2) + b * t",
    "domain": LINE,
}


def noise(dt, **settings):
    """ΔW and ΔZ, read from steps that are linear in them."""
    settings |= {"dt": dt, "x0": 0, "scheme": "abit"}
    dw = np.diff(abcli.simulate(sde_of(affine(LINE)), **settings).x)
    x = abcli.simulate(sde_of(affine(LINE, f1=-1)), **settings).x
    return dw, x[:, :-1] * (1 - dt + dt * dt / 2) + dw - x[:, 1:]


@pytest.mark.parametrize("generator", ["philox", "xoshiro"])
def test_the_area_has_its_law_and_leaves_the_increments_alone(generator):
    settings = {"dt": 0.01, "samples": 2000, "generator": generator}
    dw, dz = noise(**settings)
    euler = abcli.simulate(sde_of(affine(LINE)), x0=0, scheme="em", **settings).x
    np.testing.assert_allclose(dw, np.diff(euler), atol=1e-14)
    for sample, moment in ((dz, 0), (dz * dz, 1e-6 / 3), (dz * dw, 1e-4 / 2)):
        assert_mean(sample, moment)
    assert_mean(dz[:, 1:] * dz[:, :-1], 0)


def test_every_step_matches_the_twin():
    dt, sde = 0.05, abcli.SDE.from_catalogue("allen-cahn", {"lambda": 2})
    dw, dz = noise(dt, samples=93)
    paths = abcli.simulate(sde, x0=0.4, dt=dt, scheme="abit", samples=93).x
    x = paths[:, :-1]
    f, f1, f2, g, g1, g2 = x - x**3, 1 - 3 * x**2, -6 * x, 2 * (1 - x**2), -4 * x, -4
    y = x + f * dt + g * dw + g * g1 * (dw**2 - dt) / 2 + g * f1 * dz
    y += (f * f1 + g * g * f2 / 2) * dt**2 / 2 + (f * g1 + g * g * g2 / 2) * (dw * dt - dz)
    y += g * (g * g2 + g1**2) * (dw**2 / 3 - dt) * dw / 2
    assert (abs(y) > 1).any()
    np.testing.assert_allclose(paths[:, 1:], np.clip(y, dt**2 - 1, 1 - dt**2), atol=1e-13)


@pytest.mark.parametrize(
    "problem",
    [
        affine([0, "inf"], f1=0.5, g0=0, g1=0.5, exact="x0 * exp(0.375*t + W/2)") | {"x0": 1},
        {
            "sde": IN_TIME | {"exact": "(1 + t) * (exp(W) - exp(-W)) / 2"},
            "parameters": {"a": 1, "b": 0},
            "x0": 0,
        },
    ],
)
def test_the_order_against_an_exact_solution(problem):
    tables = run(problem, schemes="abit", dt=[2**-5, 2**-7, 2**-9], samples=4000)
    assert one(tables["convergence-order"])["order"] == pytest.approx(1.5, abs=0.1)


def test_areas_couple_exactly_across_steps():
    """The step is exact for the integral of t dW, so only a wrong area could part the grids."""
    spec = {"sde": IN_TIME, "parameters": {"a": 0, "b": 1}, "x0": 0, "samples": 100}
    reference = {"scheme": "abit", "dt": 1 / 2100}
    tables = run(spec, schemes="abit", dt=[1, 1 / 3, 1 / 50, 1 / 700], reference=reference)
    assert max(row["error"] for row in tables["convergence"]) < 1e-13


@pytest.mark.parametrize(("d", "errors"), [({}, [2.58e-3, 3.4e-4]), ({"d": 1}, [1.47e-2, 2.2e-3])])
def test_errors_on_allen_cahn(d, errors):
    reference = {"scheme": "abit", "dt": 2**-12}
    tables = run(
        ALLEN_CAHN, d, schemes="abit", dt=[2**-6, 2**-8], samples=2000, reference=reference
    )
    for row, expected in zip(tables["convergence"], errors, strict=True):
        assert_agrees(row, expected, "error", standard_error(row) / 2)  # from 8,000 paths


@pytest.mark.parametrize("generator", ["philox", "xoshiro"])
def test_each_scheme_keeps_its_numbers_and_its_d_beside_the_other(generator):
    def rows(**settings):
        spec = ALLEN_CAHN | {"lambda": 2, "dt": 0.02, "generator": generator}
        return run(spec, studies={"paths": {"samples": 50}}, **settings)["paths"]

    both = rows(schemes=["abem", "abit"])
    for scheme, d in (("abem", 1), ("abit", 2)):
        assert select(both, scheme=scheme) == rows(schemes=scheme, d=d)
    assert select(both, scheme="abit") != rows(schemes="abit", d=1)


def test_a_stored_run_keeps_each_d(folder):
    write("{sde: allen-cahn, lambda: 2, x0: 0.4, dt: 0.02, studies: {paths: {samples: 50}}}")
    run_into("first", "--set", "schemes=[abem, abit]")
    run_into("again", spec="first/run.json")
    assert contents("first") == contents("again")


def test_absorption_of_a_brownian_motion_is_exact():
    spec = affine([0, "inf"], boundaries={"lower": "absorbing"})
    tables = run(spec, x0=1, dt=0.25, schemes="abit", studies="statistics")
    assert_agrees(at_end(tables, "absorbed_lower"), 2 * norm.cdf(-1))
    assert_agrees(at_end(tables, "mean"), 1)
    assert at_end(tables, "min")["value"] == 0


@pytest.mark.parametrize(("model", "offered"), [("allen-cahn", True), ("hat", False)])
def test_check_offers_it_only_without_a_kink(folder, model, offered):
    output = cli("check", write(f"{{sde: {model}, dt: 0.01}}")).output
    assert ("abit" in output.lower()) == offered


def test_the_automatic_step_takes_it_where_much_work_lies_ahead():
    spec = affine(LINE, f1=2, g0=0.02) | {"x0": 1, "studies": "statistics"}
    row = at_end(run(spec), "mean")
    assert (row["scheme"], row["verdict"]) == ("abit", "ok")
    assert abs(row["value"] - math.exp(2)) < SIGMAS * standard_error(row)
