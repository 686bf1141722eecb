"""Absorption under the schemes that damp a stiff drift."""

import math

import pytest
from scipy.stats import norm
from support import assert_agrees, at_end, run

pytestmark = pytest.mark.filterwarnings("ignore::abcli.AbcliWarning")


def absorbed(scheme, domain, x0, dt, f0=0, f1=0, f3=0):
    sides = [side for side, end in zip(("lower", "upper"), domain, strict=True) if end != "inf"]
    sde = {"drift": "f0 - f1 * x - f3 * x^3", "diffusion": 1, "domain": domain}
    sde["boundaries"] = dict.fromkeys(sides, "absorbing")
    parameters = {"f0": f0, "f1": f1, "f3": f3}
    tables = run(sde=sde, parameters=parameters, x0=x0, dt=dt, schemes=scheme, studies="statistics")
    return [at_end(tables, f"absorbed_{side}") for side in sides]


@pytest.mark.parametrize(
    ("scheme", "domain", "x0", "drift"),
    [
        ("sem", [-3, "inf"], 2, {"f3": 20}),
        ("te", [-3, "inf"], 2, {"f3": 20}),
        ("sem", [-0.3, 0.5], 0.2, {"f1": 1000}),
        ("sem", [-0.5, "inf"], 0, {"f3": 1e4}),
    ],
)
@pytest.mark.slow
def test_no_path_climbs_a_high_barrier(scheme, domain, x0, drift):
    """Each is at least 90 high in units of the noise, so the chance is about exp(-90)."""
    assert all(row["value"] == 0 for row in absorbed(scheme, domain, x0, 0.05, **drift))


@pytest.mark.parametrize("dt", [1, 0.25])
def test_brownian_motion_with_drift_is_absorbed_exactly(dt):
    (row,) = absorbed("sem", [0, "inf"], 1, dt, f0=-0.5)
    assert_agrees(row, norm.cdf(-0.5) + math.e * norm.cdf(-1.5))
