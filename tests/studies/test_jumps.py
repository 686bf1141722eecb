"""Jumps, against closed forms and `reference-values.md`."""

import math

import numpy as np
import pytest
from scipy import stats
from support import (
    LEAST_P,
    assert_agrees,
    assert_mean,
    at_end,
    estimated,
    one,
    run,
    run_and_warnings,
)

import abcli

JUMPS = {"N": {"rate": 0.5, "J": {"normal": [-0.1, 0.15]}}}
K = {"k": "exp(-0.1 + 0.15^2/2) - 1"}
MERTON = {
    "dS": "(0.05 - 0.5*k)*S dt + 0.2*S dW + (exp(J) - 1)*S dN",
    "domain": [0, "inf"],
    "jumps": JUMPS,
}
BATES = {
    "dS": "(0.03 - 0.5*k)*S dt + sqrt(V)*S dW1 + (exp(J) - 1)*S dN",
    "dV": "2*(0.04 - V) dt + 0.3*sqrt(V) dW2",
    "domain": {"S": [0, "inf"], "V": [0, "inf"]},
    "correlation": -0.7,
    "jumps": JUMPS,
}


def falling(size="1", rate=2, **more):
    return {"dX": f"-{size} dN", "domain": [0, "inf"], "jumps": {"N": {"rate": rate}}, **more}


def test_mertons_call():
    row = estimated({"sde": MERTON, "S0": 100, **K}, {"q": "exp(-0.05)*max(S - 100, 0)"}, 0.02)
    assert_agrees(row["q"], 11.661675)


def test_batess_call():
    spec = {"sde": BATES, "x0": {"S": 100, "V": 0.04}, **K}
    assert_agrees(estimated(spec, {"q": "exp(-0.03)*max(S - 100, 0)"}, 0.06)["q"], 10.554889)


def test_hawkess_count():
    spec = {"sde": {"dx": "2*(1 - x) dt + dN", "jumps": {"N": {"rate": "x"}}}, "x0": 1, "T": 5}
    assert_agrees(estimated(spec, {"q": "count(N)"}, 0.05)["q"], 9.006738)


@pytest.mark.parametrize(
    ("law", "known"),
    [
        ({"normal": [1, 2]}, stats.norm(1, 2)),
        ({"uniform": [1, 3]}, stats.uniform(1, 2)),
        ({"lognormal": [1, 0.5]}, stats.lognorm(0.5, scale=math.e)),
        ({"exponential": 2}, stats.expon(scale=2)),
    ],
)
def test_sizes_and_starts_have_their_laws_and_counts_are_poisson(law, known):
    sde = abcli.SDE.from_equations({"X": "(J - X) dN"}, jumps={"N": {"rate": 3, "J": law}})
    paths = abcli.simulate(sde, x0=law, dt=1, samples=20_000)
    counts = paths.counts["N"][:, -1]
    for sample in paths.x[:, 0], paths.x[counts > 0, -1]:
        assert stats.kstest(sample, known.cdf).pvalue > LEAST_P
    assert_mean(counts, 3)
    assert_mean((counts - 3) ** 2, 3)


def test_steps_and_schemes_share_their_jumps():
    sde = abcli.SDE.from_equations(
        {"S": MERTON["dS"]}, domain=[0, "inf"], jumps=JUMPS, parameters=K
    )
    coarse = abcli.simulate(sde, x0=1, dt=0.25, scheme="em", samples=200)
    fine = abcli.simulate(sde, x0=1, dt=0.01, scheme="logem", samples=200, save_every=25)
    assert coarse.counts["N"].any() and np.array_equal(coarse.counts["N"], fine.counts["N"])


def test_the_orders_are_kept_where_a_jump_changes_the_noise():
    sde = {"dX": "-X dt + 0.7*X dW + dN", "domain": [0, "inf"], "jumps": {"N": {"rate": 4}}}
    study = {"dt": [1 / 32, 1 / 64, 1 / 128, 1 / 256], "schemes": ["em", "abmil"], "samples": 2000}
    study |= {"d": 3, "reference": {"scheme": "abmil", "dt": 1 / 8192, "d": 3}}
    orders = run(sde=sde, X0=1, studies={"convergence": study})["convergence-order"]
    assert [row["order"] for row in orders] == pytest.approx([0.5, 1], abs=0.1)


def test_extremes_passages_and_absorption_count_the_jump():
    sde = falling("0.4", boundaries={"lower": "absorbing"})
    study = {"dt": 0.01, "first_passage": 0.5, "observables": {"low": "lowest(X)", "n": "count(N)"}}
    tables, jumps = run(sde=sde, X0=1, studies={"statistics": study}), stats.poisson(2)
    assert_agrees(at_end(tables, "reached[0.5]"), jumps.sf(1))
    assert_agrees(at_end(tables, "absorbed_lower"), jumps.sf(2))
    assert_agrees(at_end(tables, "low"), jumps.pmf([0, 1, 2]) @ [1, 0.6, 0.2])
    assert_agrees(at_end(tables, "n"), jumps.sf([0, 1, 2]).sum())  # an absorbed path has no more


def test_a_count_may_rest_on_its_end_and_has_its_law_in_the_long_run():
    sde = {"dX": "dB - dD", "domain": [0, "inf"], "jumps": {"B": {"rate": 4}, "D": {"rate": "2*X"}}}
    studies = {"statistics": {}, "stationary": {"lags": 0.5, "samples": 512}}
    tables, said = run_and_warnings(sde=sde, X0=0, studies=studies)
    assert not said and at_end(tables, "left_domain")["value"] == 0
    assert_agrees(at_end(tables, "variance"), 2 * (1 - math.exp(-2)))
    known = {"mean": 2, "variance": 2, "rate[D]": 4, "autocorrelation[0.5]": math.exp(-1)}
    for name, truth in known.items():
        assert_agrees(one(tables["stationary"], quantity=name, verdict="ok"), truth)


@pytest.mark.parametrize("study", ["paths", "boundary", "statistics", "estimate"])
@pytest.mark.parametrize(
    ("sde", "message"),
    [
        (falling("0.4", 30), r"the jump N takes X to -0.2, outside the domain"),
        (falling("0.1", "30*(X - 0.75)"), r"the rate of the jump N is -1.5"),
    ],
)
def test_a_fault_stops_the_run_and_names_the_jump(sde, message, study):
    with pytest.raises(abcli.RunError, match=message):
        run(sde=sde, X0=1, dt=0.1, studies=study)


def test_a_rate_with_a_narrow_window_is_seen():
    sde = {"dX": "dN", "jumps": {"N": {"rate": "2e4*(0.3 < t)*(t < 0.3001)"}}}
    assert_agrees(estimated({"sde": sde, "X0": 0}, {"q": "X"}, 0.03)["q"], 2)
    tables, _ = run_and_warnings(sde=sde, X0=0, dt=1 / 7, studies="statistics")
    assert at_end(tables, "mean")["verdict"] != "ok"


def test_a_rare_jump_that_carries_the_mean_is_flagged():
    sde = {"dX": "dW + 1e9 dN", "jumps": {"N": {"rate": 1e-8}}}
    studies = {"statistics": {"dt": 0.1}, "estimate": {"tolerance": 0.05}}
    tables, said = run_and_warnings(sde=sde, X0=0, studies=studies)
    assert at_end(tables, "mean")["verdict"] != "ok" != tables["estimate"][0]["verdict"]
    assert "the jump N is too rare" in said
