"""The solver flags or clears the rows of a sample."""

import math

import pytest
from solver_support import (
    assert_holds,
    sde,
)
from support import at_end, run, run_and_warnings

from abcli.model.equation import Equation


def test_the_second_opinion_clears_a_heavy_tail_where_the_interval_holds_the_truth():
    spec = {"sde": {"dX": "2*X dW", "domain": [0, "inf"]}, "X0": 1, "studies": "statistics"}
    spec |= {"times": 1, "samples": 500, "dt": 0.01, "schemes": "logem", "step_check": 10**6}
    cleared = []
    for seed in range(8):
        alone = at_end(run(spec, seed=seed), "mean")
        row = at_end(run(spec, seed=seed, second_opinion=True), "mean")
        if alone["verdict"] != "ok":
            assert row["value"] == alone["value"]
            assert (row["verdict"] == "ok") == (row["ci_low"] < 1 < row["ci_high"])
            cleared.append(row["verdict"] == "ok")
    assert any(cleared)


def test_the_second_opinion_flags_what_the_check_of_the_step_passes(monkeypatch):
    """Every path takes too little noise, at every step size alike."""
    mixing = Equation.mixing
    monkeypatch.setattr(Equation, "mixing", lambda *own: 0.9 * mixing(*own))
    spec = sde("-X dt + dW") | {"times": 1, "samples": 4000, "studies": "statistics"}
    assert at_end(run(spec, second_opinion=False), "variance")["verdict"] == "ok"
    tables, said = run_and_warnings(spec)
    row, truth = at_end(tables, "variance"), -math.expm1(-2) / 2
    assert row["verdict"] == "biased" and row["bias"] == pytest.approx(
        row["value"] - truth, rel=0.05
    )
    assert at_end(tables, "mean")["verdict"] == "ok" and "Set `method: pde`" in said
    monkeypatch.undo()
    assert_holds(at_end(run(spec, method="pde"), "variance"), truth)
    assert not run_and_warnings(spec)[1]
