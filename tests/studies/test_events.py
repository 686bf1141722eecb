"""Resets, holds and stops, against closed forms and `reference-values.md`."""

import math
from pathlib import Path

import numpy as np
import pytest
import yaml
from scipy import stats
from support import (
    LEAST_P,
    assert_agrees,
    at_end,
    cli,
    contents,
    estimated,
    one,
    read_csv,
    run,
    run_into,
    write,
)

import abcli

SPIKE = {"when": "V >= 1", "set": {"V": 0}, "hold": 0.002}
NEURON = {
    "sde": {"dV": "(0.8 - V)/0.02 dt + 0.3/sqrt(0.02) dW", "events": {"spike": SPIKE}},
    "V0": 0,
}


def firings(end, gap, hold):
    """The mean count for dt + dW, which is reset from `gap` to 0."""
    n = np.arange(1, 500)
    return stats.invgauss(1 / (n * gap), scale=(n * gap) ** 2).cdf(end - (n - 1) * hold).sum()


def integrator(hold):
    event = {"when": "X >= 0.4", "set": {"X": "X - 0.4"}, "hold": hold}
    return {"sde": {"dX": "dt + dW", "events": {"fire": event}}, "X0": 0}


def test_siegerts_rate_by_the_solver():
    rows = run(NEURON, studies="stationary")["stationary"]
    for name, truth in {"rate[spike]": 12.51153, "arrival_time[spike]": 0.0779263}.items():
        assert one(rows, quantity=name, verdict="ok")["value"] == pytest.approx(truth, rel=1e-6)


def test_siegerts_rate_and_the_held_share_by_paths_and_by_the_solver():
    held = {"observables": {"held": "V == 0"}}
    tables = run(
        NEURON, studies={"a": {"study": "stationary", "lags": 0.01, **held}, "stationary": held}
    )
    assert_agrees(one(tables["a"], quantity="rate[spike]", method="paths", verdict="ok"), 12.51153)
    assert_agrees(one(tables["a"], quantity="held"), 12.51153 * 0.002)
    (atom,) = (row for row in tables["stationary-law"] if row["x_low"] == row["x_high"])
    found = atom["probability"], one(tables["stationary"], quantity="held")["value"]
    assert atom["x"] == 0 and found == pytest.approx([12.51153 * 0.002] * 2, rel=1e-5)


@pytest.mark.parametrize("hold", [0, 0.07])
def test_a_reset_of_a_brownian_motion_is_exact_in_one_step(hold):
    study = {"dt": 1, "samples": 10**5, "step_check": False}
    study["observables"] = {"n": "count(fire)", "top": "highest(X) > 0.4"}
    tables = run(integrator(hold), studies={"statistics": study})
    assert_agrees(at_end(tables, "n"), firings(1, 0.4, hold))
    assert_agrees(at_end(tables, "reached[fire]"), stats.invgauss(1 / 0.4, scale=0.16).cdf(1))
    assert at_end(tables, "top")["value"] == 0


@pytest.mark.parametrize("hold", [0, 0.07])
def test_the_solver_counts_resets(hold):
    row = estimated(integrator(hold), {"n": "count(fire)"}, 1e-4, method="pde")["n"]
    assert row["ci_low"] <= firings(1, 0.4, hold) <= row["ci_high"]


def test_the_time_of_a_crossing_and_the_other_motion_then_are_exact():
    events = {"end": {"when": "X >= 1", "stop": True}}
    sides = {"X": "2 dt + dW1", "Y": "dW2", "C": "dt"}
    sde = abcli.SDE.from_equations(sides, correlation=0.6, events=events)
    x, y, time = (
        abcli.simulate(sde, x0=dict.fromkeys(sides, 0), T=40, dt=40, samples=20_000).x[:, -1].T
    )
    assert (x == 1).all() and stats.kstest(time, stats.invgauss(0.5).cdf).pvalue > LEAST_P
    rest = (y - 0.6 * (1 - 2 * time)) / np.sqrt(0.64 * time)
    assert stats.kstest(rest, "norm").pvalue > LEAST_P


def test_the_exit_from_a_disk():
    sde = {"dX": "dW1", "dY": "dW2", "events": {"out": {"when": "X^2 + Y^2 >= 1", "stop": True}}}
    tables = run(sde=sde, x0={"X": 0, "Y": 0}, T=8, dt=0.002, studies="statistics")
    assert_agrees(at_end(tables, "arrival_time[out]", verdict="ok", variable=None), 0.5)


@pytest.mark.slow
def test_steps_that_outlast_every_interval_do_not_hide_their_bias():
    event = {"when": "S >= 1.05", "set": {"S": 1}}
    sde = {"dS": "1.005*S dt + 0.1*S dW", "domain": [0, "inf"], "events": {"cut": event}}
    spec, gap = {"sde": sde, "S0": 1, "T": 50}, math.log(1.05)
    truth = 50 / gap + 0.01 / gap / 2 - 0.5  # by the renewal theorem
    assert_agrees(estimated(spec, {"n": "count(cut)"}, 3, method="multilevel")["n"], truth)
    with pytest.warns(abcli.AbcliWarning):
        tables = run(
            spec, dt=10, samples=200, observables={"n": "count(cut)"}, studies="statistics"
        )
    assert at_end(tables, "n")["verdict"] != "ok"


def test_events_that_coincide_act_in_the_order_listed_and_set_each_other_off():
    events = {
        "double": {"at": 0.5, "set": {"X": "2*X"}},
        "carry": {"when": "X >= 3", "set": {"X": "X - 3", "Y": "Y + X"}},
        "add": {"at": [0.5], "set": {"X": "X + 1"}},
    }
    sde = abcli.SDE.from_equations({"X": "0 dt", "Y": "0 dt"}, events=events)
    paths = abcli.simulate(sde, x0={"X": 2.5, "Y": 0}, dt=0.5)
    assert paths.x[0, 1].tolist() == [0, 5 + 3] and paths.counts["carry"][0].tolist() == [0, 2, 2]


def test_a_held_state_ignores_jumps_while_the_others_go_on():
    events = {"rest": {"at": 0.2, "set": {"X": 0}, "hold": 0.55}}
    sde = abcli.SDE.from_equations(
        {"X": "dW + dN", "Y": "dN"}, jumps={"N": {"rate": 20}}, events=events
    )
    x, y = abcli.simulate(sde, x0={"X": 0, "Y": 0}, dt=0.1, samples=20).x.T
    assert not x[2:8].any() and x[8].all() and (y[7] > y[2]).all()


def test_an_event_that_never_ends_is_an_error():
    events = {"again": {"when": "X >= 1", "set": {"X": "X + 1"}}}
    with pytest.raises(abcli.RunError, match=r"the event again .* may fire without end"):
        run(sde={"dX": "dt", "events": events}, X0=0.5, dt=0.1)


EVERYTHING = {
    "sde": {
        "dV": "(1 - V) dt + 0.5 dW + J dN",
        "jumps": {"N": {"rate": "a*(1 + V^2)", "J": {"exponential": 0.2}}},
        "events": {"spike": SPIKE | {"hold": 0.1}, "wash": {"at": "thirds", "set": {"V": "V/2"}}},
    },
    "dates": {"thirds": {"every": "1/3"}},
    "a": [1, 2],
    "V0": 0,
    "dt": 0.02,
    "observables": {"q": "count(spike) + average(V, thirds) - V(T/2)"},
    "studies": {
        "paths": {"samples": 3, "schemes": "em"},
        "statistics": {"samples": 30_000, "step_check": 10**6},
        "estimate": {"tolerance": 0.03, "a": 1},
    },
}


def test_the_same_bytes_from_any_workers_from_run_json_and_after_a_stop(folder, monkeypatch):
    write(yaml.safe_dump(EVERYTHING, sort_keys=False))
    cli("run", "spec.yaml", "--out", "one", "--jobs", 1, "--formats", "csv,png,html")
    run_into("again", "--jobs", 3, spec="one/run.json")
    calls = iter(range(10**6))

    def stop(*_):
        if next(calls) > 6:
            raise abcli.RunError("stopped")

    with monkeypatch.context() as patch:
        patch.setattr("abcli.execution.scheduler.CHECKPOINT_SECONDS", 0)
        patch.setattr("abcli.cli.reporter.Reporter.progress", stop)
        run_into("resumed", status=1)
    assert "Resuming" in run_into("resumed").output
    assert contents("one") == contents("again") == contents("resumed")
    assert read_csv("one/paths.csv")[-1]["count[wash]"] == "3"
    (page,) = Path("one").glob("*.html")
    assert "spike: when V &gt;= 1, V becomes 0, held for 0.1" in page.read_text(encoding="utf-8")
    assert "N jumps at the rate a * (1 + V^2)" in cli("check", "spec.yaml").stdout
