"""The study `estimate`: right to its tolerance, or unresolved with advice that works."""

import math
import re
import warnings
from pathlib import Path

import numpy as np
import pytest
import yaml
from scipy.stats import foldnorm, norm
from support import affine, assert_agrees, cli, contents, one, run, run_into, select, write

import abcli
from abcli import runner
from abcli.cli.dry_run import forecast
from abcli.errors import RunError
from abcli.estimators.multilevel import Levels, critical_value
from abcli.spec.experiment import load

LINE = ["-inf", "inf"]
DECAY = math.exp(-1)


def spec(observables, tolerance, x0=1, f1=-1, g0=1, g1=0, **study):
    """Ornstein and Uhlenbeck's by default. One scheme keeps the compilation short."""
    if isinstance(observables, str):
        observables = {"q": observables}
    study = {"observables": observables, "tolerance": tolerance, **study}
    equation = affine(LINE, f1=f1, g0=g0, g1=g1)
    return {**equation, "x0": x0, "schemes": "em", "studies": {"estimate": study}}


def estimate(*arguments, **options):
    """The rows, and the warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", abcli.AbcliWarning)
        rows = run(spec(*arguments, **options))["estimate"]
    return rows, "\n".join(str(warning.message) for warning in caught)


def assert_right(row, truth, tolerance):
    """Twice the half-width is at most four standard errors, with the bias."""
    width = row["ci_high"] - row["value"]
    assert row["verdict"] == "ok" and width <= tolerance * (1 + 1e-9)
    assert abs(row["value"] - truth) <= 2 * width


@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
def test_any_units(unit):
    (row,), said = estimate("x", "1%", x0=unit, g0=unit)
    assert_right(row, unit * DECAY, row["value"] / 100)
    assert not said


def test_without_noise_the_interval_is_a_bound():
    (row,), _ = estimate("x", 1e-3, f1=1, g0=0)
    assert row["verdict"] == "ok" and row["ci_low"] <= math.e <= row["ci_high"]


def test_a_stiff_equation():
    (row,), _ = estimate("x^2", 5e-4, f1=-100)
    assert_right(row, 1 / 200, 5e-4)


def test_a_sweep():
    rows, _ = estimate("x", 0.01, f1=[-1, -2])
    for rate in (-1, -2):
        assert_right(one(rows, f1=rate), math.exp(rate), 0.01)


def test_a_payoff_that_coarse_steps_seldom_reach():
    (row,), _ = estimate("x > 1.9", 1e-4, f1=0, g0=0, g1=0.2)
    assert_right(row, norm.sf((math.log(1.9) + 0.02) / 0.2), 1e-4)


def test_a_payoff_that_is_never_seen_is_not_called_zero():
    (row,), said = estimate("x > 1.9", 1e-4, f1=0, g0=0, g1=0.01, max_work=1e7)
    assert row["verdict"] == "unresolved" and "all paths give the same value" in said


def test_a_percentage_of_zero_leaves_the_other_answer_and_advises_a_size():
    both = {"mean": "x", "square": "x^2"}
    rows, said = estimate(both, "2%", x0=0)
    assert one(rows, quantity="mean")["verdict"] == "unresolved" and "told from 0" in said
    assert_right(one(rows, quantity="square"), (1 - DECAY**2) / 2, 0.02 * rows[1]["value"])
    assert rows[0]["work"] < 1e9
    advised = float(re.search(r"`tolerance: (.+?)`", said)[1])
    assert len(select(estimate(both, advised, x0=0)[0], verdict="ok")) == 2


def test_the_limit_on_work_is_kept_and_either_advice_works():
    (row,), said = estimate("x", 0.002, max_work=1e6)
    assert row["verdict"] == "unresolved" and row["work"] <= 1e6
    assert abs(row["value"] - DECAY) <= 2 * (row["ci_high"] - row["value"])
    work, size = map(float, re.search(r"`max_work: (.+?)`, or `tolerance: (.+?)`", said).groups())
    assert_right(estimate("x", 0.002, max_work=work)[0][0], DECAY, 0.002)
    assert_right(estimate("x", size, max_work=1e6)[0][0], DECAY, size)


def test_an_undefined_observable_is_named():
    with pytest.raises(RunError, match="'q' is not finite"):
        estimate("log(x)", 0.01)


def test_an_observable_need_only_be_defined_at_the_end():
    spec = {"sde": {"dX": "dW"}, "X0": 0, "T": 2, "studies": "estimate", "tolerance": 0.02}
    (row,) = run(spec, observables={"q": "integral(X^2) / t"})["estimate"]
    assert row["verdict"] == "ok"
    assert_agrees(row, 1.0)
    with pytest.raises(RunError, match="not finite"):
        run(spec, observables={"q": "(integral(sqrt(X + 1)) > 1) / t"})


def test_the_critical_value_covers_any_bias_within_the_bound():
    for bias in np.linspace(0, 5, 51):
        assert 0.95 <= foldnorm.cdf(bias + critical_value(1.0, bias), bias) < 0.955


def _levels(gap, variance=lambda k: 1e-6 / 2**k, top=8):
    def sums(mean, variance):
        return np.array([1e6, mean, 1e6 * variance, 0, 3e6 * variance**2])

    gaps = {k: sums(gap(k), variance(k)) for k in range(1, top + 1)}
    return Levels({k: sums(1, 1) for k in range(top + 1)}, gaps, 0, 0.5, 1.0, 24)


@pytest.mark.parametrize("order", [0.3, 0.5, 1, 2])
def test_the_bias_is_bounded_at_the_order_measured(order):
    levels, rest = _levels(lambda k: 2 ** (-order * k)), 2 ** (-order * 8) / (2**order - 1)
    assert rest <= levels.bias(8) <= (1.3 if order <= 1 else 7) * rest


def test_gaps_that_grow_bound_nothing():
    assert _levels(lambda k: 0.01 * 1.2**k).bias(12) == math.inf


@pytest.mark.parametrize("variance", [lambda k: 1e-3, lambda k: 1e-6 * 1.4**k])
def test_gaps_whose_variance_does_not_fall_bound_nothing_however_small(variance):
    assert _levels(lambda k: 0, variance, top=14).bias(14) == math.inf
    assert _levels(lambda k: 0, lambda k: 1e-3 / 1.4**k).bias(8) < 1e-4


def test_gaps_that_are_all_zero_are_believed_only_after_a_look_at_fine_steps():
    assert _levels(lambda k: 0, lambda k: 0, top=6).bias(6) == math.inf
    assert _levels(lambda k: 0, lambda k: 0, top=10).bias(6) < 1e-4


def test_a_short_fast_fall_is_not_extrapolated_but_a_long_one_is():
    """Both have a variance that falls slowly."""

    def variance(k):
        return 0.2 / 1.3**k

    short = _levels(lambda k: 2.0**-k * (k <= 3), variance)
    long = _levels(lambda k: 2.0**-k, variance)
    assert short.order < 0.7 and long.order > 0.9


class _Interrupter(runner.Listener):
    def __init__(self, after=math.inf):
        self.fractions, self.after = [], after

    def progress(self, label, fraction):
        self.fractions.append(fraction)
        if len(self.fractions) > self.after:
            raise RunError("stopped")


@pytest.mark.parametrize(("method", "tolerance"), [("multilevel", 0.003), ("sobol", 1e-4)])
def test_the_same_bytes_from_any_workers_from_run_json_and_after_a_stop(
    method, tolerance, folder, monkeypatch
):
    write(yaml.safe_dump(spec("x^2", tolerance, method=method)))
    assert "sampling" in run_into("one", "--jobs", "1", "--all").stdout
    run_into("three", "--jobs", "3")
    run_into("again", spec="one/run.json")
    with monkeypatch.context() as patch:
        stop = _Interrupter(after=15)
        patch.setattr("abcli.execution.scheduler.CHECKPOINT_SECONDS", 0)
        patch.setattr("abcli.cli.reporter.Reporter.progress", stop.progress)
        run_into("resumed", status=1)
    assert list(Path("resumed/.abcli").glob("checkpoint*.npz"))
    assert "Resuming" in run_into("resumed").output
    assert contents("one") == contents("three") == contents("again") == contents("resumed")


def test_the_forecast_and_the_progress_follow_the_work(folder):
    write(yaml.safe_dump(spec("x", 0.002, method="multilevel")))
    experiment, listener = load("spec.yaml"), _Interrupter()
    with runner.open_pool(1) as pool:
        table = runner.compute(experiment, pool, listener).reports["estimate"].tables[""]
    foreseen = forecast(experiment.studies[0], 1).path_steps
    assert 0.5 < foreseen / table.records()[0]["work"] < 2
    fractions = np.array(listener.fractions)
    assert max(np.maximum.accumulate(fractions) - fractions) < 0.3 and fractions[-1] > 0.9
    assert f"{foreseen:.2g}" in cli("run", "spec.yaml", "--dry-run").stdout
