"""The studies of paths and errors, for systems, against closed forms and NumPy."""

import math

import numpy as np
import pytest
from scipy.stats import norm
from support import SIGMAS, assert_agrees, one, run, select

import abcli
from abcli.problem.shared_keys import REFERENCE
from abcli.spec.experiment import load

pytestmark = pytest.mark.filterwarnings("ignore::abcli.AbcliWarning")

POSITIVE = [0, "inf"]
HESTON = {
    "sde": {
        "dS": "r*S dt + sqrt(V)*S dW1",
        "dV": "kappa*(theta - V) dt + xi*sqrt(V) dW2",
        "domain": {"S": POSITIVE, "V": POSITIVE},
        "correlation": {"W1 W2": "rho"},
    },
    "parameters": {"r": 0.03, "kappa": 2, "theta": 0.04, "xi": 1, "rho": -0.7},
    "x0": {"S": 100, "V": 0.04},
}
GBMS = {
    "sde": {
        "dX": "a*X dt + s*X dW1",
        "dY": "u*Y dW1 + v*Y dW2",
        "domain": {"X": POSITIVE, "Y": POSITIVE},
        "correlation": {"W1 W2": "rho"},
        "exact": {
            "X": "X0*exp((a - s^2/2)*t + s*W1)",
            "Y": "Y0*exp(-(u^2 + v^2 + 2*rho*u*v)*t/2 + u*W1 + v*W2)",
        },
    },
    "parameters": {"a": 0.1, "s": 0.5, "u": 0.3, "v": 0.4, "rho": 0.5},
    "x0": {"X": 1, "Y": 2},
}
WALKS = {"dA": "m dt + dW1", "dR": "m dt + dW2", "domain": {"A": POSITIVE, "R": POSITIVE}}


def column(rows, name, **where):
    return np.array([row[name] for row in select(rows, **where)])


def test_orders_with_a_shared_motion_and_commuting_noise():
    study = {"schemes": ["abem", "abmil"], "dt": [2**-6, 2**-8, 2**-10], "samples": 1000}
    tables = run(GBMS, studies={"convergence": study | {"norm": "final"}})
    for scheme, order in ("abem", 0.5), ("abmil", 1):
        assert_agrees(one(tables["convergence-order"], scheme=scheme), order, "order")


def test_errors_are_euclidean():
    study = {"schemes": "abem", "dt": [1 / 8, 1 / 64], "samples": 3, "barrier": 1e-9}
    rows = run(GBMS, studies={"paths": study})["paths"]
    coarse, fine = (column(rows, "x", dt=dt).reshape(3, 2, -1) for dt in study["dt"])
    study |= {"dt": 1 / 8, "reference": {"scheme": "abem", "dt": 1 / 64}}
    errors = column(run(GBMS, studies={"pathwise": study})["pathwise"], "error")
    assert np.allclose(errors, np.linalg.norm(coarse - fine[..., ::8], axis=1).max(axis=1))


def test_a_weak_error_mixes_states_and_definitions():
    parameters = GBMS["parameters"] | {"both": "X*Y"}
    study = {"schemes": "abem", "barrier": 1e-9, "dt": [1 / 4, 1 / 256], "samples": 20_000}
    tables = run(
        GBMS, parameters=parameters, studies={"convergence": study | {"observable": "both"}}
    )
    rate = 0.1 + 0.5 * (0.3 + 0.5 * 0.4)
    bias = 2 * ((1 + rate / 4) ** 4 - math.exp(rate))
    assert_agrees(one(tables["convergence"], dt=1 / 4), abs(bias), "error")


def test_a_weak_error_sees_each_paths_random_parameter():
    spec = {"sde": {"dZ": "k*Z dt", "exact": "Z0*exp(k*t)"}, "k": {"uniform": [0, 1]}, "Z0": 1}
    study = {"schemes": "em", "dt": [1, 0.5], "observable": "k*Z*t", "samples": 4000}
    row = one(run(spec, studies={"convergence": study})["convergence"], dt=1)
    assert_agrees(row, 1 - 5 / 6, "error")  # E k e^k - E k (1 + k)


def test_one_state_keeps_its_name_and_times():
    spec = {"sde": {"dr": "r dt"}, "r0": 1, "t0": 2, "T": 3, "schemes": "em", "dt": 0.5}
    weak = {"observable": "r*t", "samples": 2, "reference": {"scheme": "em", "dt": 0.125}}
    tables = run(spec, studies={"paths": {}, "convergence": weak})
    assert [(row["t"], row["x"]) for row in tables["paths"]] == [(2, 1), (2.5, 1.5), (3, 2.25)]
    assert "variable" not in tables["paths"][0]
    assert tables["convergence"][0]["bias"] == pytest.approx(3 * (2.25 - 1.125**8))


@pytest.mark.parametrize("scheme", ["em", "fte"])
def test_a_start_on_an_open_end_is_no_exit(scheme):
    spec = {"sde": WALKS, "m": 0, "A0": 1, "R0": 0, "dt": 1, "samples": 20_000}
    (row,) = run(spec, schemes=scheme, studies="boundary")["boundary"]
    share = norm.cdf(1) / 2
    assert abs(row["proportion"] - share) < SIGMAS * math.sqrt(share * (1 - share) / 20_000)


def test_a_failure_after_leaving_ends_every_state():
    with pytest.warns(abcli.AbcliWarning, match=r"V = -.*had left the domain"):
        rows = run(HESTON, dt=0.02, schemes="em", studies={"paths": {"path": "leaving"}})["paths"]
    s, v = (column(rows, "x", variable=name) for name in "SV")
    assert len(s) == len(v) and v[-1] < 0 < v[:-1].min() and np.isfinite(s).all()


def test_milstein_is_refused_for_heston():
    with pytest.raises(abcli.SpecError, match="commutes"):
        run(HESTON, dt=[0.1, 0.05], schemes="abmil", studies="convergence")


def test_the_default_reference_is_chosen_by_state():

    (planned,) = load(HESTON | {"dt": 0.1, "studies": "convergence"}).studies
    assert planned.settings[REFERENCE].scheme.name == "abem+fte"


def test_every_study_gives_the_same_bytes_for_any_jobs():
    steps = {"dt": [0.25, 0.125]}
    studies = {"convergence": steps, "pathwise": steps, "precision": steps}
    studies |= {"barrier": {}, "boundary": {}, "paths": {"regulators": True}}
    spec = HESTON | {"dt": 0.25, "samples": 3000, "schemes": "abem+fte", "studies": studies}
    first, second = (abcli.run(spec, jobs=jobs) for jobs in (1, 2))
    for name in first.keys() - {"precision-timings"}:
        assert first[name].rows == second[name].rows
    assert set(first["barrier"]["scheme"]) == {"abem+fte"} and not first["barrier-order"].rows
    unpushed = {(row["variable"], row["L"] is None) for row in first["paths"].records()}
    assert unpushed == {("S", False), ("V", True)}
