"""Every number of `statistics` is right or flagged, and the advice of a warning mends it."""

import json
import math
import warnings
from pathlib import Path

import numpy as np
import pytest
import yaml
from scipy import stats
from support import DATA, affine, at_end, cli, contents, run, run_into, select, write

import abcli
from abcli.execution import progress
from abcli.execution.job import Job
from abcli.runner import Listener, compute, open_pool
from abcli.spec.experiment import load
from verification.scoring.advice import followed

CASES = {case["name"]: case for case in yaml.safe_load((DATA / "cases/scalar.yaml").read_bytes())}
LINE, POSITIVE = ["-inf", "inf"], [0, "inf"]
STATISTICS = {"studies": {"statistics": {}}}
STOCK = affine(POSITIVE, f1=0.05, g0=0, g1=0.2) | {"x0": 100}


def answer(spec, quantity):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", abcli.AbcliWarning)
        row = at_end(run(spec), quantity)
    return row, [str(warning.message) for warning in caught]


def is_right(row, truth):
    """Within twice the interval, which is 3.9 standard errors."""
    bound = row["ci_high"] if truth >= row["value"] else row["ci_low"]
    return abs(row["value"] - truth) <= 2 * abs(bound - row["value"])


@pytest.mark.parametrize("name", CASES)
def test_a_hard_case_is_right_or_flagged_and_a_sound_one_is_quiet(name):
    case = CASES[name]
    row, messages = answer(case["spec"], case["quantity"])
    right = is_right(row, float(case["truth"]))
    if name.startswith("sound"):
        assert (right, row["verdict"], messages) == (True, "ok", [])
    elif not right:
        assert row["verdict"] in ("biased", "unreliable") and messages


def named(name, **settings):
    spec = CASES[name]["spec"]
    own = spec["studies"]["statistics"] | settings
    return spec | {"studies": {"statistics": own}}, CASES[name]["quantity"], CASES[name]["truth"]


@pytest.mark.parametrize(
    ("spec", "quantity", "truth"),
    [
        named("unstable step", samples=2000),
        named("monthly step, fast reversion", samples=2000),
        named("fast growth", samples=500),
        named("step equal to the period", samples=500),
        named("exit end, not declared", samples=20_000),
        named("dips and recovers", samples=500, schemes="abem", d=1),
        named("level beyond the barrier", samples=300, barrier=0.01),
        named("end that cannot be reached", samples=1000, schemes="fte"),
        named("logistic on the line", samples=1000, schemes="te"),
        named("reflection where g vanishes", samples=1000, schemes="fte"),
        (*named("noise too large for the step", samples=200, T=0.5)[:2], 1e-4 * math.exp(-0.5)),
        (
            STOCK
            | {
                "dt": 0.002,
                "studies": {
                    "statistics": {"samples": 50, "observables": {"call": "max(x - 165, 0)"}}
                },
            },
            "call",
            0.10985,
        ),  # Black and Scholes
    ],
)
@pytest.mark.slow
def test_following_the_advice_leads_to_the_right_number(spec, quantity, truth):
    row, messages = answer(spec, quantity)
    assert row["verdict"] in ("biased", "unreliable") and messages
    for _ in range(2):
        if row["verdict"] in ("biased", "unreliable"):
            spec = followed(spec, messages, quantity)
            row, messages = answer(spec, quantity)
    assert is_right(row, float(truth)) and row["verdict"] != "biased"


def test_the_bias_is_eulers():
    """Euler's mean for GBM is x0 (1 + μ dt)^M. The tail beyond the finest run is extrapolated."""
    spec = affine(POSITIVE, f1=0.5, g0=0, g1=0.1) | {"x0": 1, "dt": 0.02}
    rows = select(run(spec, STATISTICS)["statistics"], quantity="mean")
    assert [round(50 * row["t"]) for row in rows] == [*range(0, 50, 3), 50]
    for row in rows[1:]:
        bias = 1.01 ** round(50 * row["t"]) - math.exp(row["t"] / 2)
        # The gaps of a path have a spread of about g1² √(t dt / 2) x, and there are 512 or more.
        error = 1.5 * 0.01 * math.sqrt(row["t"] * 0.01) * row["value"] / math.sqrt(512)
        assert row["bias"] == pytest.approx(bias, abs=4 * error)


def test_the_check_changes_no_value():
    spec = STOCK | STATISTICS | {"dt": 0.1, "first_passage": 130, "observables": {"y": "x^2"}}
    checked, plain = (run(spec, step_check=on)["statistics"] for on in (True, False))
    assert {"mean", "y", "reached[130]", "min", "left_domain"} <= {r["quantity"] for r in plain}
    assert [list(row.values())[:-2] for row in checked] == [
        list(row.values())[:-2] for row in plain
    ]
    for rows, verdicts in (
        (checked, {"ok", "biased", "unreliable", "unchecked"}),
        (plain, {"unchecked"}),
    ):
        for row in rows:
            describes = row["quantity"].startswith(("repaired", "min", "max", "left"))
            assert row["verdict"] is None if describes else row["verdict"] in verdicts


@pytest.mark.parametrize(
    ("drift", "truth"),
    [
        ("cos(2 * pi * 900 * t)", 0.0),  # every grid of the check falls in with it
        ("where(abs(t - 0.50371) < 1e-4, 5000, 0)", 1.0),  # and steps over this
    ],
)
def test_what_all_grids_miss_is_flagged_and_mended(drift, truth):
    sde = {"drift": drift, "diffusion": 1, "domain": LINE}
    spec = {"sde": sde, "x0": 0, "dt": 0.01, "schemes": "em", "samples": 400} | STATISTICS
    row, messages = answer(spec, "mean")
    assert not is_right(row, truth) and row["verdict"] == "unreliable"
    assert is_right(answer(followed(spec, messages, "mean"), "mean")[0], truth)


@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
def test_with_no_step_every_number_is_ok_in_any_units(unit):
    spec = affine(POSITIVE, f1=1 / unit, g0=0, g1=0.3 / unit**0.5) | {"x0": unit, "T": unit}
    tables = run(spec, STATISTICS, samples=4000)
    law = stats.lognorm(0.3, scale=unit * math.exp(1 - 0.045))
    for quantity, truth in {
        "mean": law.mean(),
        "variance": law.var(),
        "q05": law.ppf(0.05),
    }.items():
        assert is_right(at_end(tables, quantity), truth)
    assert {row["verdict"] for row in tables["statistics"]} == {"ok", None}


@pytest.mark.parametrize("dt", [{}, {"dt": 0.001}], ids=["step", "barrier"])
def test_a_choice_is_told_and_recorded(dt, folder):
    spec = affine(POSITIVE, f1=1, g0=0, g1=0.3) | {"x0": 1e-6, "samples": 3000, "times": 1 / 8}
    said = run_into("first", spec=write(json.dumps(spec | STATISTICS | dt))).stderr
    chosen = json.loads(Path("first/run.json").read_bytes())["spec"]["studies"]["statistics"]
    assert f"1/N = {chosen['barrier']:g}" in said and chosen["barrier"] < 1e-9
    assert dt or f"chose dt = {chosen['dt']:g}" in said
    run_into("again", "--jobs", 1, spec="first/run.json")
    run_into("anew", "--jobs", 3)
    assert contents("first") == contents("again") == contents("anew")


def test_a_default_barrier_that_would_not_fit_is_narrowed():
    spec = affine([0, 1e-9], f1=-1, g0=0, g1=0.1) | {"x0": 1e-10, "dt": 1e-3, "samples": 1000}
    assert is_right(at_end(run(spec, STATISTICS), "mean"), 1e-10 / math.e)


@pytest.fixture
def work(monkeypatch):
    """Path-steps, counted as jobs are run."""
    counted = []

    def execute(job: Job, *arguments):
        counted.append(len(job.paths) * sum(job.steps // track.stride for track in job.tracks))
        return progress.execute(job, *arguments)

    monkeypatch.setattr("abcli.execution.scheduler.execute", execute)
    return counted


def test_at_its_limit_the_choice_reports_its_best_and_flags_it(work):
    spec, quantity, truth = named("fast growth", samples=1000, max_work=10**6, second_opinion=False)
    del spec["dt"]
    row, messages = answer(spec, quantity)
    assert row["verdict"] == "biased" and "max_work" in messages[0] and 0 < sum(work) <= 10**6
    row, messages = answer(followed(spec, messages, quantity), quantity)
    assert is_right(row, truth) and row["verdict"] == "ok"


def test_on_a_large_run_the_check_is_a_small_part_of_the_work(work):
    spec = affine(LINE, f1=-1) | {"x0": 0, "dt": 1e-3, "samples": 10**5, "first_passage": 3.5}
    run(spec, STATISTICS)
    assert 10**8 < sum(work) <= 1.3 * 10**8


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ({"step_check": False}, "step_check: this needs a `dt`"),
        ({"save_every": 5}, "List `times` instead"),
        ({"samples": 10**9}, "Set `max_work"),
        ({"dt": "auto", "studies": "boundary"}, "does not choose its step"),
    ],
)
def test_what_cannot_go_with_a_chosen_step(setting, message):
    with pytest.raises(abcli.SpecError, match=message):
        run(STOCK, STATISTICS, setting)


def report_of(spec):
    with open_pool(None) as pool:
        return compute(load(spec), pool, Listener()).reports["statistics"]


def test_the_default_times_show_a_cycle():
    sde = {"drift": "5*(1 + 0.8*sin(2*pi*t) - x)", "diffusion": "0.1*x", "domain": POSITIVE}
    report = report_of({"sde": sde, "x0": 1, "T": 20, "dt": 0.01, "samples": 500} | STATISTICS)
    rows = select(report.tables[""].records(), quantity="mean")
    late = [row["value"] for row in rows if row["t"] > 2]
    swing = 4 / math.hypot(5, 2 * math.pi)
    assert (min(late), max(late)) == pytest.approx((1 - swing, 1 + swing), abs=0.05)
    assert set(range(21)) <= {round(row["t"], 9) for row in rows}


def test_figures_say_what_is_biased_and_what_is_truncation():
    spec = {"sde": "cir", "kappa": 0.1, "sigma": 0.5, "T": 10, "dt": 1 / 12, "samples": 2000}
    report = report_of(spec | STATISTICS)
    (fan,), (law,) = (report.charts[name].panels for name in ("", "-law"))
    assert "at 0 by truncation" in law.title
    assert np.size(next(c.x for c in fan.layers if c.label == "biased or unreliable"))


def test_a_law_that_is_all_on_the_ends_shows_their_shares_and_their_verdict():
    ends = {"lower": "absorbing", "upper": "absorbing"}
    sde = {"dV": "-50*V dt + 0.1 dW", "domain": [-0.01, 0.015], "boundaries": ends}
    spec = {"sde": sde, "V0": 0.001, "T": 0.6, "dt": 0.01} | STATISTICS | {"samples": 60_000}
    (law,) = report_of(spec).charts["-law"].panels
    upper = at_end(run(spec), "absorbed_upper")
    assert upper["verdict"] == "biased" and "partly biased" in law.title
    assert [stem.x[0] for stem in law.layers] == [-0.01, 0.015]
    heights = [stem.y[1] for stem in law.layers]
    assert heights == pytest.approx([1 - upper["value"], upper["value"]])


def test_the_terminal_resolves_an_interval(folder):
    spec = affine(LINE, f0=0.037, g0=0.01) | {"x0": 1000, "dt": 0.1} | STATISTICS
    text = cli("run", write(json.dumps(spec)), "--formats", "csv").stdout
    line = next(line for line in text.splitlines() if " mean " in line)
    value, low, high = (float(word.strip("[],")) for word in line.split()[1:4])
    assert low < value < high and line.split()[-1] == "ok"


def test_an_absorbed_path_crosses_no_further_level():
    spec = affine(POSITIVE, boundaries={"lower": "absorbing"}) | {"x0": 0.02, "first_passage": 0.1}
    assert is_right(
        at_end(run(spec, STATISTICS, dt=1e-4, T=0.2, samples=2000), "reached[0.1]"), 0.2
    )


def test_a_number_whose_finer_runs_overflow_falls_with_its_law():
    """A double well at a very coarse step. The truth is from the backward equation."""
    spec = {
        "sde": {"drift": "a*x - a*x^3/10^4", "diffusion": "6.0786996", "domain": LINE},
        "parameters": {"a": 0.0054320325},
        "x0": 84.466989,
        "T": 1000,
        "studies": {"statistics": {"dt": 125, "samples": 10000, "seed": 557674530}},
    }
    row, messages = answer(spec, "variance")
    assert row["verdict"] == "biased" and not is_right(row, 8034.747)
    assert len({message.partition(". Set ")[2] for message in messages}) == 1
    row, _ = answer(followed(spec, messages, "variance"), "variance")
    assert is_right(row, 8034.747)
