"""Problems on which coarse steps agree and are all wrong. Each number must be right or flagged."""

import math
import re
from decimal import Decimal

import pytest
import yaml
from scipy.stats import binom, ncx2, norm
from support import DATA, assert_agrees, at_end, one, run_and_warnings

from verification.problems.generator import changed

CASES = {c["name"]: c for c in yaml.safe_load((DATA / "cases/wrong-and-ok.yaml").read_bytes())}
ORDINARY = [name for name, case in CASES.items() if case.get("ordinary")]
# The others must be right and ok. For these, a part of the warning.
FLAGGED = {
    "three alleles": "conserve a sum of p1, p2 and p3",
    "a conserved total": "crosses 0 and leaves the domain",
    "a peak before ruin": "the distance from x0 to the end 0",
    "noise lost in rounding": "lost in rounding",
    "noise that vanishes inside the domain": "floor.* at T (is|are) (unchecked|biased)",
}
SOLVED = "driven neuron", "a pulse in the drift", "a peak before ruin"
SLOW = "driven neuron", "noise that vanishes inside the domain", "a pulse in an observable"
ABSORBING = {"lower": "absorbing", "upper": "absorbing"}
REFLECTING = {"lower": "reflecting", "upper": "reflecting"}


def answer(spec, quantity="q", **where):
    """The row at T, and the warnings."""
    tables, said = run_and_warnings(spec)
    if "estimate" in tables:
        return one(tables["estimate"], quantity=quantity), said
    return at_end(tables, quantity, **where), said


def estimate(observable, tolerance, **keys):
    """These problems are hard for paths. The solver has its own in `tests/methods/`."""
    study = {"observables": {"q": observable}, "tolerance": tolerance, "method": "sobol", **keys}
    return {"studies": {"estimate": study}}


def statistics(**keys):
    return {"studies": {"statistics": {"dt": 0.01, "samples": 4000, **keys}}}


def assert_right(spec, truth, quantity="q", **where):
    row, said = answer(spec, quantity, **where)
    assert row["verdict"] == "ok", said
    assert_agrees(row, truth)
    return said


def assert_flagged(spec, pattern, quantity="q", **where):
    row, said = answer(spec, quantity, **where)
    assert row["verdict"] != "ok" and re.search(pattern, said), (row, said)
    return said


def advised(said, key):
    return yaml.safe_load(re.search(f"`({key}: .+?)`", said)[1])


def on_paths(spec, method="sobol"):
    return changed(spec, method=method) if "estimate" in spec["studies"] else spec


@pytest.mark.parametrize("method", ["sobol", pytest.param("multilevel", marks=pytest.mark.slow)])
@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[pytest.mark.slow] * (name in SLOW)) for name in CASES]
)
def test_a_case(name, method):
    case = CASES[name]
    if name in FLAGGED:
        assert_flagged(on_paths(case["spec"], method), FLAGGED[name], case["quantity"])
    else:
        assert_right(on_paths(case["spec"], method), case["truth"], case["quantity"])


@pytest.mark.parametrize("name", SOLVED)
def test_a_case_by_the_solver(name):
    case = CASES[name]
    row, said = answer(case["spec"], case["quantity"])
    assert (row["method"], row["verdict"]) == ("pde", "ok"), said
    quoted = 10.0 ** Decimal(str(case["truth"])).as_tuple().exponent / 2
    assert abs(row["value"] - case["truth"]) <= row["ci_high"] - row["value"] + min(quoted, 1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("name", ORDINARY)
def test_an_ordinary_case_holds_the_truth_on_95_seeds_in_100(name):
    case, seeds = CASES[name], range(100, 120)
    rows = [answer(on_paths(case["spec"]) | {"seed": seed}, case["quantity"])[0] for seed in seeds]
    assert {row["verdict"] for row in rows} == {"ok"}
    misses = sum(not row["ci_low"] <= case["truth"] <= row["ci_high"] for row in rows)
    assert misses <= binom.isf(0.01, len(seeds), 0.05)


# Windows in t


@pytest.mark.parametrize(
    ("pulse", "more"),
    [
        ("1e6*(t > 0.6031)*(t < 0.603101)", {}),
        ("5e5*(sign(t - 0.6031) - sign(t - 0.603101))", {}),
        ("1e6*max(0, 1 - abs(t - 0.6031)/1e-6)", {}),
        ("1e6*exp(-pi*((t - 0.6031)/1e-6)^2)", {}),
        (
            "dose(t)",
            {"dose": {"t": [0, 0.6031, 0.603101, 1], "values": [0, 1e6, 0, 0], "between": "steps"}},
        ),
        ("1e6*(abs(t - 2020.6031) < 5e-7)", {"t0": 2020, "T": 2021}),
    ],
)
def test_a_pulse_of_any_shape(pulse, more):
    spec = {"sde": {"dX": f"({pulse} - X) dt + 0.2 dW"}, "X0": 0, **more}
    assert_right(spec | estimate("X", 0.003), math.exp(0.6031 - 1))
    assert_flagged(spec | statistics(), "far too coarse", "mean")


def test_a_smooth_pulse_behind_a_factor_with_the_state():
    """It closes the distance to 1 by the factor 1/e."""
    sde = {"dV": "(1 - V)*(t - 0.31)^+/w^2*exp(-(t - 0.31)^+/w) dt + 0.1 dW"}
    assert_right({"sde": sde, "V0": 0, "w": 1e-7} | estimate("V", 0.003), 1 - 1 / math.e)


def test_a_pulse_at_a_time_that_no_grid_can_land_on():
    spec = {"V0": 0, "w": 1e-8} | estimate("V", 0.01)
    random = {"sde": {"dV": "(t > a)*(t < a + w)/w dt + dW"}, "a": {"uniform": [0.2, 0.8]}}
    assert_flagged(spec | random, "a pulse of width 1e-08 at a random time")
    clock = {"sde": {"dc": "dt", "dV": "(c > 0.3)*(c < 0.3 + w)/w dt + dW"}, "c0": 0}
    assert_flagged(spec | clock, "a peak of width 1e-08 at c = 0.3")
    assert_right(spec | random | {"w": 0.01}, 1)


def test_a_pulse_that_vanishes_at_the_median():
    spec = {"sde": {"dX": "1e6*(t > 0.503)*(t < 0.503001)*X dt + dW"}, "X0": 0}
    variance = 0.503 * math.e**2 + 0.497
    assert_right(spec | estimate("X^2", 0.05), variance)
    assert_flagged(spec | statistics(), "far too coarse", "variance")


def test_a_level_and_an_end_that_stand_for_an_instant():
    place = "where((t > 0.6403)*(t < 0.6403 + 1e-9), 0.4, 99)"
    free, truth = {"sde": {"dX": "dW"}, "X0": 0}, norm.sf(0.4 / math.sqrt(0.6403))
    assert_flagged(
        free | statistics(first_passage="level") | {"level": place},
        "far too coarse",
        "reached[level]",
    )
    ends = {"domain": ["-inf", place], "boundaries": {"upper": "absorbing"}}
    walled = free | {"sde": {"dX": "dW", **ends}}
    assert_flagged(walled | statistics(), "far too coarse", "absorbed_upper")
    assert_right(walled | estimate("X > 90", 0.01), truth)


def test_errors_in_a_window_that_cancel_in_the_check():
    """The three grids have 3, 8 and 26 points in it, where 2.8, 8.4 and 25.2 are due."""
    window = {"q": "X + integral((t > 0.4943)*(t < 0.52235))/0.02805"}
    spec = {"sde": {"dX": "dW"}, "X0": 0} | statistics(observables=window)
    row, _ = answer(spec)
    assert row["value"] > 1.03 and row["verdict"] == "unreliable"


def test_a_switch_that_every_grid_resolves_well_enough_is_no_fault():
    spec = {"sde": {"dX": "(t > 0.3037) dt + dW"}, "X0": 0}
    study = statistics(observables={"q": "integral(X*(t > 0.5011))"})
    assert not assert_right(spec | study, (0.6963**2 - 0.1974**2) / 2)


# Scales in x


def test_a_thin_layer_of_drift():
    """Its scale density falls by e^-2 at 1/2, so half the way is most of the scale."""
    sde = {"dX": "exp(-pi*((X - 0.5)/w)^2)/w dt + dW", "domain": [0, 1], "boundaries": ABSORBING}
    spec = {"sde": sde, "X0": 0.25, "T": 3, "w": 1e-4}
    assert_flagged(spec | estimate("X > 0.5", 0.02), "a peak of width")
    assert_flagged(spec | statistics(), "far too coarse", "absorbed_upper")


def test_a_thin_layer_that_shields_an_end():
    sde = {"dX": "1e7*(X < 1e-6) dt + dW", "domain": [0, 1], "boundaries": ABSORBING}
    assert_flagged({"sde": sde, "X0": 0.5} | estimate("X == 0", 0.02), "width 2e-06 at X = 0,")


def test_a_low_beside_an_end_that_is_never_reached():
    spec = {"sde": {"dX": "1/X dt + dW", "domain": [0, "inf"]}, "X0": 1e-6}
    assert_flagged(spec | estimate("lowest(X) < 5e-7", 0.02), "distance from X0 to the end 0")


def test_a_narrow_integrand_matters_only_if_the_observable_is_not_linear_in_it():
    spec, time = {"sde": {"dX": "dW"}, "X0": 0.5}, "integral(abs(X) < 1e-5)/2e-5"
    assert_flagged(spec | estimate(f"1 + X + exp(-{time})", 0.05), "a peak of width")
    assert "a peak" not in answer(spec | estimate(time, 0.05, max_work=1e8))[1]


def test_the_advice_for_a_peak_before_ruin():
    sde = {"dx": "dW", "domain": [0, 0.002], "boundaries": ABSORBING}
    assert_right({"sde": sde, "x0": 0.001} | estimate("x == 0.002", "2%"), 0.5)


def test_a_level_beside_an_absorbing_end():
    sde = {"dx": "dW", "domain": [0, "inf"], "boundaries": {"lower": "absorbing"}}
    spec = {"sde": sde, "x0": 1e-5} | statistics(first_passage=2e-5)
    assert_flagged(spec, "far too coarse", "reached[2e-05]")


@pytest.mark.slow
def test_the_slow_order_at_a_root_inside_the_domain_is_not_left_to_be_measured():
    spec = {"sde": {"dF": "4.13*abs(F)^0.2853 dW"}, "F0": 1}
    beta, power = 0.2853, 1 - 0.2853
    unit = (4.13 * power) ** 2
    law = ncx2((1 - 2 * beta) / power, 1 / unit)
    truth = (law.expect(lambda y: (unit * y) ** (0.5 / power)) - 1) / 2
    row, _ = answer(spec | statistics(observables={"q": "F^-"}, samples=100_000, dt=0.05))
    assert row["verdict"] == "biased" and row["bias"] > 0.8 * (row["value"] - truth)


# Rounding


def test_a_drift_that_is_lost_though_the_noise_is_not():
    spec = {"sde": {"dX": "0.5 dt + dW"}, "X0": 1e12}
    assert_flagged(spec | statistics(dt=1e-4, samples=500), "lost in rounding", "mean")
    assert_right(spec | {"X0": 1e9} | statistics(), 1e9 + 0.5, "mean")


def test_a_bias_is_seen_beside_a_large_state():
    spec = {"sde": {"dX": "(1e11 - X) dt + 0.1 dW"}, "X0": 1e11 + 10}
    assert_flagged(spec | statistics(dt=0.1), "biased", "mean")


# Sums and faces


@pytest.mark.slow
def test_the_advice_for_three_alleles():
    case = CASES["three alleles"]
    spec = case["spec"] | statistics(dt=0.02)
    said = assert_flagged(spec, "conserve a sum", "absorbed_upper", variable="p1")
    mended = spec | {"sde": spec["sde"] | advised(said, "domain")}
    assert_right(mended | estimate("p1 == 1", 0.02), case["truth"])


def test_the_advice_for_a_conserved_total():
    spec = CASES["a conserved total"]["spec"] | estimate("A + C", 0.01, max_work=5e8)
    said = assert_flagged(spec, "crosses 0")
    spec |= {"sde": spec["sde"] | advised(said, "boundaries")}
    said = assert_flagged(spec, "conserve a sum of A and C")
    row, _ = answer(spec | {"sde": spec["sde"] | advised(said, "domain")})
    assert row["value"] == pytest.approx(2, rel=1e-12) and row["verdict"] == "ok"


@pytest.mark.parametrize(("most", "is_open"), [("inf", True), (1.5, False)])
def test_every_study_warns_of_a_face_that_a_conserved_sum_lets_paths_reach(most, is_open):
    """A + C is 2, so A cannot reach 0 if C stays below 1.5."""
    spec = CASES["a conserved total"]["spec"] | {"dt": 0.01, "studies": "paths"}
    spec["sde"] = spec["sde"] | {"domain": {"A": [0, "inf"], "C": [0, most]}}
    _, said = run_and_warnings(spec)
    assert "C may cross 0" in said and ("A may cross 0" in said) == is_open


def test_a_crossing_spoils_only_what_depends_on_the_state():
    sde = {"dX": "V dt", "dV": "dW", "dY": "X dt + dW", "domain": {"X": [0, "inf"]}}
    spec = {"sde": sde, "x0": {"X": 0.2, "V": 0, "Y": 0}}
    tables, said = run_and_warnings(spec | statistics())
    verdicts = {state: at_end(tables, "mean", variable=state)["verdict"] for state in "XVY"}
    assert verdicts == {"X": "unreliable", "V": "ok", "Y": "unreliable"}
    assert "X crosses 0 and leaves the domain" in said
    assert "X crosses 0" in assert_right(spec | estimate("V", 0.05), 0)


@pytest.mark.parametrize(("barrier", "verdict"), [(4e-8, "ok"), (4e-5, "biased")])
def test_a_total_is_ok_if_it_is_kept_to_a_millionth(barrier, verdict):
    """R starts on its end, and so is lifted onto the barrier."""
    sde = {
        "dS": "-S*I dt - 0.1*S*I dW",
        "dI": "(S*I - I) dt + 0.1*S*I dW",
        "dR": "I dt",
        "domain": {state: [0, 1] for state in "SIR"},
    }
    study = statistics(observables={"q": "S + I + R"}, schemes="abem", barrier=barrier)
    row, _ = answer({"sde": sde, "x0": {"S": 0.9, "I": 0.1, "R": 0}} | study)
    assert row["verdict"] == verdict and row["bias"] == pytest.approx(barrier, rel=1e-4)


def test_rounding_breaks_no_sum_and_a_state_may_have_any_name():
    sde = {"dtree": "-tree dt", "dself": "tree dt", "domain": {"self": [0, "inf"]}}
    spec = {"sde": sde, "x0": {"tree": 0.7, "self": 0}}
    row, said = answer(spec | estimate("self + tree", 1e-15))
    assert "conserve" not in said and row["value"] == pytest.approx(0.7, abs=1e-12)
    assert_right(spec | estimate("self", 1e-4), 0.7 * (1 - 1 / math.e))


def test_an_estimate_of_a_total_that_differs_by_rounding_alone_is_ok():
    sde = {"dA": "(C - A) dt + dW", "dC": "(A - C)/3 dt - 1/3 dW"}
    row, _ = answer({"sde": sde, "x0": {"A": 0.1, "C": 0.7}} | estimate("A + 3*C", "1%"))
    assert row["verdict"] == "ok" and row["ci_low"] <= 0.1 + 3 * 0.7 <= row["ci_high"]


# Numbers with no verdict


def test_an_unchecked_number_is_warned_of_unless_the_check_is_off():
    spec = {"sde": {"dX": "-X dt + dW"}, "X0": 1}
    said = assert_flagged(spec | statistics(step_check=1000), "at T are unchecked", "mean")
    assert_right(spec | statistics(step_check=1e8), math.exp(-1), "mean")
    assert "`step_check: " in said
    assert_flagged(spec | statistics(samples=1), "unchecked: the sample is too small", "mean")
    assert not answer(spec | statistics(step_check=False), "mean")[1]
