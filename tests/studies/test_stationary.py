"""The study `stationary`: one state by the solver, and systems from paths."""

import math

import numpy as np
import pytest
from scipy import integrate, linalg, stats
from support import cli, contents, one, run_and_warnings, run_into, select, write

from abcli.errors import SpecError

LINE, HALF = ["-inf", "inf"], [0, "inf"]
BOTH = {"lower": "absorbing", "upper": "absorbing"}


def stationary(side, domain=LINE, x0=0, ends=None, parameters=None, **study):
    """The rows by quantity, the warnings, and the law."""
    equation = {"dX": side, "domain": domain} | ({"boundaries": ends} if ends else {})
    spec = {"sde": equation, "x0": x0, "parameters": parameters or {}}
    tables, said = run_and_warnings(spec, studies={"stationary": study})
    return {row["quantity"]: row for row in tables["stationary"]}, said, tables["stationary-law"]


def assert_holds(row, truth, rounded=0.0):
    assert row["verdict"] == "ok", row
    assert row["ci_low"] - rounded <= truth <= row["ci_high"] + rounded, (row, truth)


@pytest.mark.parametrize(
    ("side", "domain", "x0", "law"),
    [
        ("X*(1 - X/100) dt + 0.5*X dW", HALF, 3, stats.gamma(7, scale=12.5)),
        ("-sign(X) dt + dW", LINE, 0, stats.laplace(0, 0.5)),
        ("2e6*(1e-7 - X) dt + 1e-9 dW", LINE, 0, stats.norm(1e-7, 5e-13)),
        ("(0.25 - X) dt + sqrt(X) dW", HALF, 1, stats.gamma(0.5, scale=0.5)),
        ("(0.3*(1 - X) - X)/2 dt + sqrt(X*(1 - X)/2) dW", [0, 1], 0.5, stats.beta(0.6, 2)),
        ("-2*X dt + sqrt(5 + X^2) dW", LINE, 40, stats.t(5)),
    ],
)
def test_a_stationary_law(side, domain, x0, law):
    rows, said, bins = stationary(side, domain, x0, quantiles=[1e-3, 1 - 1e-9])
    truths = {"mean": law.mean(), "variance": law.var(), "q05": law.ppf(0.05)}
    for name, truth in (
        truths | {"q00.1": law.ppf(1e-3), "q99.9999999": law.ppf(1 - 1e-9)}
    ).items():
        assert_holds(rows[name], truth, 1e-12 * law.std())
    assert not said and {row["method"] for row in rows.values()} == {"pde"}
    for row in (row for row in bins if row["density"] is not None):
        truth = (law.cdf(row["x_high"]) - law.cdf(row["x_low"])) / (row["x_high"] - row["x_low"])
        assert row["density"] == pytest.approx(truth, rel=2e-3)


def test_a_start_far_from_the_law_costs_no_digits():
    rows, said, _ = stationary("(1000 - X) dt + 0.01 dW", LINE, 0)
    assert rows["variance"]["value"] == pytest.approx(5e-5, rel=1e-7) and not said


def test_a_gate_between_reflecting_ends():
    side = "(0.2*(1 - X) - 4*X) dt + sqrt((0.2*(1 - X) + 4*X)/2) dW"
    rows, _, _ = stationary(side, [0, 1], 0.5, dict.fromkeys(BOTH, "reflecting"))
    assert_holds(rows["mean"], 0.14820, 5e-6)


@pytest.mark.parametrize(("side", "domain"), [("dW", LINE), ("sqrt(X) dW", HALF)])
def test_autocorrelations_fall_at_the_rate_of_a_linear_drift(side, domain):
    rows, _, _ = stationary(f"3*(1 - X) dt + {side}", domain, 1, lags=[0.01, 0.5, 2])
    for lag in (0.01, 0.5, 2):
        assert_holds(rows[f"autocorrelation[{lag}]"], math.exp(-3 * lag))


def test_a_mean_time_of_600_000_and_a_well_that_the_start_is_not_in():
    rows, said, _ = stationary(
        "(X - X^3) dt + 0.2 dW",
        x0=-1,
        first_passage=0,
        observables={"right": "X > 0"},
        quantiles=[0.5],
    )
    assert_holds(rows["arrival_time[0]"], 616_063.85, 0.005)
    assert_holds(rows["reached[0]"], 1)
    assert "q50 is unresolved" in said and "If the law has a gap there" in said
    assert_holds(rows["right"], 0.5)


def test_a_second_well_beyond_a_barrier_that_no_path_would_cross():
    rows, _, _ = stationary("(X - X^3) dt + 0.05 dW", x0=-1, observables={"right": "X > 0"})
    assert_holds(rows["right"], 0.5)


def test_absorption_with_no_end_time():
    rows, said, bins = stationary("dt + dW", [0, 0.8], 0.2, BOTH)
    truths = {"absorbed_upper": 0.413079, "arrival_time[upper]": 0.191455, "mean": 0.8 * 0.413079}
    for name, truth in (
        truths | {"arrival_time[lower]": 0.087537, "arrival_time[any]": 0.130463}
    ).items():
        assert_holds(rows[name], truth, 5e-7)
    assert not said and [row["x"] for row in bins if row["probability"]] == [0, 0.8]


def test_the_time_to_fixation_from_a_uniform_start():
    rows, _, _ = stationary("sqrt(X*(1 - X)) dW", [0, 1], "uniform", BOTH)
    time = integrate.quad(lambda x: -4 * x * math.log(x), 0, 1)[0]
    assert_holds(rows["absorbed_upper"], 0.5)
    assert_holds(rows["arrival_time[any]"], time)


def test_a_random_parameter_mixes_the_laws_and_never_decorrelates():
    parameters = {"m": {"normal": [0, 0.5]}}
    rows, _, _ = stationary("(m - X) dt + dW", parameters=parameters, lags=1)
    assert_holds(rows["q95"], stats.norm(0, math.sqrt(0.75)).ppf(0.95))
    assert_holds(rows["autocorrelation[1]"], (0.25 + 0.5 / math.e) / 0.75)


@pytest.mark.parametrize(
    ("side", "domain", "reason"),
    [
        ("dW", LINE, "strays ever nearer to -inf"),
        ("0.05*X dt + 0.2*X dW", HALF, "can drift off to inf"),
        ("X*(0.1 - X) dt + X dW", HALF, "can drift off to 0"),
        ("0.6/X dt + dW", HALF, "can drift off to inf"),
        ("0.5/X dt + dW", HALF, "strays ever nearer to inf"),
    ],
)
def test_it_says_where_there_is_no_stationary_law(side, domain, reason):
    rows, said, bins = stationary(side, domain, 1)
    assert f"there is no stationary law, since X {reason}" in said and not bins
    assert {(row["value"], row["verdict"]) for row in rows.values()} == {(None, "unresolved")}


def test_passages_need_no_stationary_law():
    rows, _, _ = stationary("-dt + dW", first_passage=[-2, 10])
    for name, truth in {
        "reached[10]": math.exp(-20),
        "arrival_time[10]": 10,
        "arrival_time[-2]": 2,
    }.items():
        assert_holds(rows[name], truth)


def test_an_infinite_mean_has_no_value():
    rows, said, _ = stationary("dW", HALF, 1, {"lower": "absorbing"})
    assert_holds(rows["absorbed_lower"], 1)
    assert rows["arrival_time[lower]"]["value"] is None and "may be infinite" in said
    rows, said, _ = stationary("sqrt(1 + X^2) dW")  # Cauchy's law
    assert_holds(rows["q75"], 1)
    assert {rows[name]["verdict"] for name in ("mean", "variance")} == {"unresolved"}


@pytest.mark.parametrize(
    ("side", "study", "message"),
    [
        ("(sin(t) - X) dt + dW", {}, "it depends on t, so it has no stationary law"),
        ("-X dt + dW", {"observables": {"q": "integral(X)"}}, "Use the states alone"),
        ("-X dt + dW", {"first_passage": "1 + t"}, "a level cannot move"),
        ("-X dt + dW", {"dt": 0.1}, "this study chooses `dt` itself. Remove it"),
        ("-X dt + dW", {"observables": {"mean": "X"}}, "the name of a built-in quantity"),
    ],
)
def test_what_has_no_meaning_in_the_long_run_is_refused(side, study, message):
    with pytest.raises(SpecError, match=message):
        stationary(side, **study)


def system(force, noise=1, **study):
    equations = {"dX": "V dt", "dV": f"({force}) dt + {noise} dW", "domain": {"X": LINE, "V": LINE}}
    return {"sde": equations, "X0": 1, "V0": 0, "studies": {"stationary": study}}


def assert_within_two_half_widths(row, truth):
    assert row["verdict"] == "ok" and abs(row["value"] - truth) <= 2 * (
        row["ci_high"] - row["value"]
    )


def test_an_oscillator():
    tables, said = run_and_warnings(
        system("-2*X - 0.5*V", lags=[0.5, 1.25], observables={"both": "X*V"})
    )
    rows = tables["stationary"]
    for k, (state, variance) in enumerate({"X": 0.5, "V": 1}.items()):
        truths = {"mean": 0, "variance": variance, "q95": stats.norm(0, variance**0.5).ppf(0.95)}
        for lag in (0.5, 1.25):
            truths[f"autocorrelation[{lag}]"] = linalg.expm(lag * np.array([[0, 1], [-2, -0.5]]))[
                k, k
            ]
        for name, truth in truths.items():
            assert_within_two_half_widths(one(rows, quantity=name, variable=state), truth)
        bins = select(tables["stationary-law"], variable=state)
        assert sum(row["probability"] for row in bins) == pytest.approx(1)
    assert_within_two_half_widths(one(rows, quantity="both"), 0)
    assert not said and {row["method"] for row in rows} == {"paths"}


def test_a_system_that_stays_in_one_of_two_wells_is_flagged():
    tables, said = run_and_warnings(system("X - X^3 - V", 0.15, samples=512))
    assert {row["verdict"] for row in tables["stationary"]} == {"unresolved"}
    assert "paths from other starts come to another law" in said


def test_a_state_that_never_settles_leaves_the_other_its_law():
    spec = system("-V", samples=512, max_work=2e8)
    tables, said = run_and_warnings(spec)
    assert {row["verdict"] for row in select(tables["stationary"], variable="X")} == {"unresolved"}
    assert_within_two_half_widths(one(tables["stationary"], quantity="variance", variable="V"), 0.5)
    assert "mix slowly or have no stationary law" in said


def test_the_files_are_the_same_from_any_workers_and_from_run_json(folder):
    spec = system("-2*X - 0.5*V", samples=1000, lags=1)
    one_state = {"study": "stationary", "sde": {"dX": "dW", "domain": LINE}, "first_passage": 2}
    write(str(spec | {"studies": spec["studies"] | {"alone": one_state}}))
    run_into("one", "--jobs", "1")
    assert cli("run", "one/run.json", "--out", "two", "--jobs", "3", "--formats", "png,html")
    assert contents("one").items() <= contents("two").items()


def test_a_price_that_grows_is_not_taken_for_settled_though_one_path_carries_its_moments():
    tables, _ = run_and_warnings(
        {"sde": "heston", "samples": 512, "max_work": 2e8}, studies="stationary"
    )
    assert {row["verdict"] for row in select(tables["stationary"], variable="S")} == {"unresolved"}
    assert_within_two_half_widths(one(tables["stationary"], quantity="mean", variable="V"), 0.04)


@pytest.mark.parametrize("side", ["-X dt", "sin(X) dt + dW", "X^3 dt + dW"])
def test_a_long_run_that_the_solver_cannot_take_is_flagged(side):
    rows, said, _ = stationary(side, x0=1, max_work=1e8)
    assert {row["verdict"] for row in rows.values()} == {"unresolved"} and "unresolved" in said
