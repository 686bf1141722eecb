"""Fits, against exact maximum likelihood and least squares."""

import math
from pathlib import Path

import numpy as np
import pytest
import yaml
from scipy import optimize, stats
from support import CONFIGS, cli, contents, one, read_csv, run, run_and_warnings, run_into, write

import abcli
from abcli.spec.experiment import load
from verification import fits

BOTH = {"lower": "absorbing", "upper": "absorbing"}
LINEAR = {"sde": {"dX": "k*(m - X) dt + s dW"}, "parameters": {"k": 0.5, "m": 0.1, "s": 0.1}}
ROOT = {"dX": "k*(m - X) dt + s*sqrt(X) dW", "domain": [0, "inf"]}
CHOICE = {"sde": {"dX": "v dt + dW", "domain": [0, "a"], "boundaries": BOTH}, "X0": "a/2"}
STOCK = {"dS": "r*S dt + s*S dW", "domain": [0, "inf"]}
CALL = {"call": "exp(-r*T)*max(S - K, 0)"}
WALK = {"sde": {"dX": "m dt + s dW"}, "m": 0, "s": 1}
FEW = {"t": [0, 1, 2, 4, 5, 6], "X": [1, 1.5, 0.75, 2, 2.5, 2.25]}


def fit(spec, data, free, **study):
    tables, said = run_and_warnings(spec, studies={"fit": {"data": data, "free": free, **study}})
    return {row["quantity"]: row for row in tables["fit"]}, said


def assert_exact(rows, free, log_likelihood):
    """Each estimate is within a tenth of its standard error of the exact one."""
    values, errors = (
        np.array([rows[name][key] for name in free]) for key in ("value", "std_error")
    )
    simplex = np.vstack([0 * values, 0.3 * np.eye(len(values))])
    options = {"initial_simplex": simplex, "xatol": 1e-3, "fatol": 1e-6}
    best = optimize.minimize(
        lambda u: -log_likelihood(*values + u * errors),
        0 * values,
        method="Nelder-Mead",
        options=options,
    )
    assert np.abs(best.x).max() < 0.1 and {row["verdict"] for row in rows.values()} == {"ok"}
    if row := rows.get("log_likelihood"):
        assert row["ci_low"] - 1e-3 < -best.fun < row["ci_high"] + 0.01 * len(free)


@pytest.mark.parametrize(
    ("sde", "values", "errors", "best"),
    [
        (LINEAR["sde"], [0.17274, 0.050212, 0.017604], [0.091, 0.0144, 0.00090], 673.724),
        (ROOT, [0.039718, 0.039847, 0.066660], [0.060, 0.043, 0.0034], 715.755),
    ],
)
def test_treasury_bills(sde, values, errors, best):
    data = {"file": str(CONFIGS / "examples/tbill.csv"), "t": "year", "X": "rate"}
    rows, said = fit(LINEAR | {"sde": sde}, data, list("kms"))
    for name, value, error in zip("kms", values, errors, strict=True):
        assert abs(rows[name]["value"] - value) < error / 10 and rows[name]["verdict"] == "ok"
        assert rows[name]["std_error"] == pytest.approx(error, rel=0.02)
    assert rows["log_likelihood"]["ci_low"] < best < rows["log_likelihood"]["ci_high"]
    assert rows["bic"]["value"] == pytest.approx(3 * math.log(202) - 2 * best, abs=0.1)
    assert "does not fit" in said and "limit on m" in said


def test_uneven_times_beside_an_end_that_is_reached():
    rng = np.random.default_rng(0)
    t = np.cumsum(rng.exponential(1, 150))
    x, dt = fits.square_root_series(rng, t, 1, 0.04, 0.5), np.diff(t)

    def exact(m, s):
        scale = -s * s * np.expm1(-dt) / 4
        found = stats.ncx2.logpdf(x[1:] / scale, 4 * m / s**2, x[:-1] * np.exp(-dt) / scale)
        return (found - np.log(scale)).sum()

    rows, said = fit({"sde": ROOT, "k": 1, "m": 0.1, "s": 0.2}, {"t": t, "X": x}, list("ms"))
    assert x.min() < 1e-6 and not said
    assert_exact(rows, "ms", exact)


def test_several_series_with_a_drive_in_time_and_a_parameter_by_row():
    rng, t = np.random.default_rng(0), 1990 + np.arange(30) / 2
    sizes = np.array([[1e6], [3e6]])
    x = 2e6 * np.sin(t) + sizes * np.cumsum(rng.normal(0, 0.5**0.5, (2, 30)), axis=1)
    data = {
        "t": np.tile(t, 2),
        "X": x.ravel(),
        "series": ["a"] * 30 + ["b"] * 30,
        "c": sizes.repeat(30),
    }
    rows, _ = fit({"sde": {"dX": "A*cos(t) dt + s*c dW"}, "A": 0, "s": 3}, data, list("As"))
    assert_exact(
        rows,
        "As",
        lambda A, s: stats.norm.logpdf(np.diff(x - A * np.sin(t)), 0, s * sizes * 0.5**0.5).sum(),
    )


def test_a_drift_that_jumps():
    rng, x = np.random.default_rng(0), [0.3]
    for _ in range(4000):
        x.append(x[-1] - 0.01 * np.sign(x[-1]) + 0.1 * rng.normal())
    x = np.array(x[::50])

    def exact(a, s):
        """The law of dX = -a sign(X) dt + s dW after half a unit of time."""
        start, end, c = np.abs(x[:-1]) / s, x[1:] * np.sign(x[:-1]) / s, a / s
        moved = stats.norm.pdf(start - end - c / 2, 0, 0.5**0.5)
        moved = np.where(
            end > 0, moved, np.exp(2 * c * start) * stats.norm.pdf(start - end + c / 2, 0, 0.5**0.5)
        )
        rest = (
            c * np.exp(-2 * c * np.abs(end)) * stats.norm.sf(start + np.abs(end), c / 2, 0.5**0.5)
        )
        return np.log((moved + rest) / s).sum()

    spec = {"sde": {"dX": "-a*sign(X) dt + s dW"}, "a": 0.3, "s": 0.5}
    assert_exact(fit(spec, {"t": np.arange(81) / 2, "X": x}, list("as"))[0], "as", exact)


def test_series_that_are_absorbed():
    sde = {"dX": "s dW", "domain": [0, "inf"], "boundaries": {"lower": "absorbing"}}
    data = {"t": [0, 1, 2, 3, 0, 1, 2], "X": [1, 0.4, 0, 0, 2, 2, 3.5], "series": [1] * 4 + [2] * 3}

    def exact(s):
        a, b = np.array([1, 2, 2]), np.array([0.4, 2, 3.5])
        alive = stats.norm.pdf(b, a, s) - stats.norm.pdf(-b, a, s)
        return np.log(alive).sum() + math.log(2 * stats.norm.sf(0.4 / s))

    assert_exact(fit({"sde": sde, "s": 1}, data, "s")[0], "s", exact)


def test_the_profile_gives_an_interval_where_the_curvature_would_mislead():
    row = fit(WALK, FEW, "s")[0]["s"]
    squares = np.sum(np.diff(FEW["X"]) ** 2 / np.diff(FEW["t"]))
    for end in (row["ci_low"], row["ci_high"]):
        drop = 5 * math.log(end / math.sqrt(squares / 5)) + squares / end**2 / 2 - 2.5
        assert math.sqrt(2 * drop) == pytest.approx(1.96, rel=0.03)


def test_parameters_that_are_not_determined_or_that_end_on_a_bound_are_named():
    rows, said = fit({"sde": {"dX": "a*b dt + s dW"}, "a": 1, "b": 2, "s": 1}, FEW, list("abs"))
    assert [rows[name]["verdict"] for name in "abs"] == ["unresolved", "unresolved", "ok"]
    assert rows["a"]["value"] * rows["b"]["value"] == pytest.approx(1.25 / 6, abs=0.02)
    assert "a, b are unresolved: the data determine no single value" in said
    rows, said = fit(WALK, FEW, {"m": [-1, 0.1], "s": None})
    assert (
        rows["m"]["value"] == pytest.approx(0.1) and "m is unresolved: it ends on its bound" in said
    )


def test_arrivals_with_conditions_censoring_a_delay_and_lapses():
    rng, c, last = np.random.default_rng(0), np.repeat([0.0, 1.0], 400), 1.6
    t, end = np.hstack([fits.decisions(rng, 400, v, 1.5, 0.75) for v in (0, 1.2)])
    guess = rng.random(800) < 0.08
    t, end = np.where(guess, (rng.uniform(0, last, 800), rng.integers(0, 2, 800)), (t + 0.3, end))

    def exact(k, a, delay, lapse):
        u, v = np.linspace(0, last - delay, 800)[1:], k * c * (1 - 2 * end)
        both = [sum(fits.lower_density(u, own, a, a / 2) for own in (x, -x)) for x in (0, k)]
        left = (1 - np.trapezoid(both, u))[c.astype(int)]
        density = fits.lower_density(np.maximum(t - delay, 1e-6), v, a, a / 2)
        return np.log(
            np.where(t > last, (1 - lapse) * left, (1 - lapse) * density + lapse / 2 / last)
        ).sum()

    data, free = (
        {"arrival": np.where(t > last, np.nan, t), "end": end, "c": c},
        ["k", "a", "delay", "lapse"],
    )
    spec = CHOICE | {"parameters": {"v": "k*c", "k": 0.3, "a": 1}, "T": last}
    rows, said = fit(spec, data, free, delay=0.1)
    assert not said
    assert_exact(rows, free, exact)


@pytest.mark.slow
def test_intervals_between_spikes_and_a_model_that_does_not_fit():
    rng = np.random.default_rng(0)
    sde = {"dV": "m dt + s dW", "events": {"spike": {"when": "V >= 20", "set": {"V": 0}}}}
    spec, t = {"sde": sde, "V0": 0, "m": 3, "s": 1}, rng.wald(20, 400, 300)
    rows, said = fit(spec, {"arrival": t}, list("ms"))
    assert_exact(
        rows, "ms", lambda m, s: stats.invgauss.logpdf(t, s * s / 20 / m, scale=400 / s**2).sum()
    )
    assert not said and "does not fit" in fit(spec, {"arrival": t + 20 * (t > 20)}, list("ms"))[1]


def test_option_prices_by_strike_and_maturity():
    strikes, years = np.tile([90.0, 100, 115], 2), np.repeat([0.5, 2.0], 3)
    prices = fits.call_price(strikes, years, 0.05, 0.2) + np.random.default_rng(0).normal(0, 0.1, 6)
    data, spec = (
        {"K": strikes, "T": years, "call": prices},
        {"sde": STOCK, "S0": 100, "r": 0.05, "s": 0.4},
    )
    rows, said = fit(spec, data, "s", observables=CALL)
    assert_exact(
        rows, "s", lambda s: -np.sum((fits.call_price(strikes, years, 0.05, s) - prices) ** 2)
    )
    s, row = rows["s"]["value"], rows["s"]
    slopes = (
        np.subtract(*(fits.call_price(strikes, years, 0.05, s + h) for h in (1e-4, -1e-4))) / 2e-4
    )
    error = rows["rmse"]["value"] * math.sqrt(6 / 5) / np.linalg.norm(slopes)
    assert row["ci_high"] - s == pytest.approx(stats.t.ppf(0.975, 5) * error, rel=0.01) and not said


@pytest.mark.slow
def test_the_targets_of_a_system_are_checked_on_fresh_noise():
    spec = {
        "sde": {"dA": "dW1", "dB": "dW2", "correlation": "rho"},
        "x0": {"A": 0, "B": 0},
        "rho": 0,
    }
    strikes, named = np.linspace(-1, 1, 6), {"observables": {"q": "max(A - B - K, 0)"}}

    def price(rho):
        z = strikes / (spread := math.sqrt(2 - 2 * rho))
        return spread * (stats.norm.pdf(z) - z * stats.norm.sf(z))

    noisy = price(0.5) + np.random.default_rng(0).normal(0, 0.02, 6)
    rows, _ = fit(spec, {"K": strikes, "q": noisy}, "rho", **named)
    assert_exact(rows, ["rho"], lambda rho: -np.sum((price(rho) - noisy) ** 2))
    exact, named = {"K": strikes, "q": stats.norm.sf(strikes)}, {"observables": {"q": "A - B > K"}}
    rows, said = fit(spec, exact, "rho", max_work=1e8, **named)
    assert rows["rho"]["ci_low"] < 0.5 < rows["rho"]["ci_high"]
    assert rows["rho"]["verdict"] == "unresolved" and "fresh noise" in said


SYSTEM = {"sde": {"dX": "Y dt", "dY": "s dW"}, "s": 1}
TRIALS = {"arrival": [0.5, 0.7], "end": [0, 1]}


@pytest.mark.parametrize(
    ("spec", "data", "study", "message"),
    [
        (
            SYSTEM,
            FEW,
            {},
            "a time series of a system cannot be fitted, nor one with observation noise",
        ),
        (WALK, FEW | {"noise": [1] * 6}, {}, "Observation noise is not supported"),
        (WALK, {"X": [1, 2]}, {}, "give the columns of `t` and X"),
        (WALK, FEW | {"t": [0, 1, 2]}, {}, "3 to 6 rows"),
        (WALK, FEW | {"t": [0, 1, 2, 2, 3, 4]}, {}, "row 4: the time 2 is that of number 3"),
        (WALK, FEW, {"free": "ss"}, "Did you mean 's'"),
        (WALK, FEW, {"free": {"s": [2, 3]}}, r"s = 1 is outside \[2, 3\]"),
        (WALK, FEW, {"delay": 1}, "only arrival times"),
        (WALK | {"m": [1, 2]}, FEW, {}, "one value of m"),
        (
            LINEAR | {"sde": ROOT},
            FEW | {"X": [1, 2, -3, 4, 5, 6]},
            {},
            r"row 3: X = -3 is outside \(0, inf\)",
        ),
        (
            {"sde": {"dX": "s dW + dN", "jumps": {"N": {"rate": 1}}}, "s": 1},
            FEW,
            {},
            "with jumps or events",
        ),
        (WALK | {"X0": 0}, TRIALS, {}, "no end absorbs"),
        (
            CHOICE | {"v": "s", "s": 1, "a": 1, "T": 0.6},
            TRIALS,
            {},
            "row 2: the arrival 0.7 is not within",
        ),
        (
            CHOICE | {"v": "s", "s": 1, "a": 1},
            TRIALS,
            {"delay": 0.6},
            "row 1: the arrival is within the delay",
        ),
        (
            CHOICE | {"v": "s", "s": 1, "a": 1},
            TRIALS | {"end": [1, 2]},
            {},
            "row 2: '2' under 'end' is no end",
        ),
    ],
)
def test_refusals(spec, data, study, message):
    with pytest.raises(abcli.SpecError, match=message):
        fit(spec, data, **{"free": "s"} | study)


def test_the_files_the_record_and_the_forecast(folder):
    rows = "".join(f"{t},{x}\n" for t, x in zip(*FEW.values(), strict=True))
    write("time,$x$\n" + rows, "walk.csv")
    study = {"data": {"file": "walk.csv", "t": "time", "X": "$x$"}, "free": ["m", "s"]}
    write(yaml.safe_dump(WALK | {"studies": {"fit": study}}))
    cli("run", "spec.yaml", "--out", "one", "--formats", "csv,png,html,tex")
    assert list(read_csv("one/fit.csv")[0]) == [
        "quantity",
        "value",
        "ci_low",
        "ci_high",
        "std_error",
        "verdict",
    ]
    run_into("again", "--jobs", 1, spec="one/run.json")
    assert contents("one") == contents("again") and Path("one/fit.png").exists()
    fitted = yaml.safe_load(Path("one/fitted.yaml").read_text(encoding="utf-8"))
    mean = one(run(fitted)["statistics"], quantity="mean", t=fitted["T"])["value"]
    assert mean == pytest.approx(2.25 + fitted["T"] * 1.25 / 6, abs=0.01)
    assert set(run(fitted, studies=["paths", "estimate"])) >= {"paths", "estimate"}
    before = load("spec.yaml").digest()
    write("time,$x$\n" + rows + "7,3\n", "walk.csv")
    assert load("spec.yaml").digest() != before
    assert "has changed since" in run_into("changed", spec="one/run.json").stderr


def test_a_study_that_was_called_fit_before_keeps_its_name():
    study = {"study": "paths", "dt": 0.5, "data": 1}
    assert "Fit" in run(sde={"dX": "data dt"}, X0=0, studies={"Fit": study})


def test_values_too_far_apart_in_time_determine_only_their_law():
    data = {"t": 5 * np.arange(100), "X": np.random.default_rng(0).normal(size=100)}
    rows, _ = fit(LINEAR | {"parameters": {"k": 5, "m": 0, "s": 1}}, data, list("ms"))
    assert_exact(rows, "ms", lambda m, s: stats.norm.logpdf(data["X"][1:], m, s / 10**0.5).sum())


def test_a_data_frame():
    pandas = pytest.importorskip("pandas")
    days = pandas.Timestamp("2020-01-01") + pandas.to_timedelta(365.25 * np.array(FEW["t"]), "D")
    frame = pandas.DataFrame({"Day": days, "Level": FEW["X"]})
    plain = fit(WALK, FEW, "s")
    assert fit(WALK, {"file": frame, "t": "day", "X": "Level"}, "s") == plain
    assert fit(WALK, pandas.DataFrame(FEW), "s") == plain
