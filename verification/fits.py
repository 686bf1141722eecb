"""Counts how often the intervals of `fit` hold the truth, on data drawn from exact laws."""

import math
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

import abcli
from abcli.arrays import Floats

SEEDS, LEAST_COVERAGE = 60, 0.9


class Drawn(NamedTuple):
    """A spec without its study, the study, and the parameters that the data were drawn with."""

    spec: dict[str, Any]
    study: dict[str, Any]
    truth: dict[str, float]


def square_root_series(rng: np.random.Generator, t: Floats, k: float, m: float, s: float) -> Floats:
    """Return values of dX = k (m - X) dt + s √X dW, by its noncentral chi-squared law."""
    x = [m]
    for dt in np.diff(t).tolist():
        scale = -s * s * math.expm1(-k * dt) / (4 * k)
        x.append(
            scale * rng.noncentral_chisquare(4 * k * m / s**2, x[-1] * math.exp(-k * dt) / scale)
        )
    return np.array(x)


def lower_density(t: Floats, v: float, a: float, z: float) -> Floats:
    """Return the density at which v t + W from z reaches 0 before a, by the method of images."""
    images = z + 2 * a * np.arange(-20, 21)[:, None]
    sums = (images * np.exp(-(images**2) / (2 * t))).sum(axis=0) / np.sqrt(2 * np.pi * t**3)
    return np.asarray(np.maximum(sums, 0.0) * np.exp(-v * z - v * v * t / 2))


def decisions(
    rng: np.random.Generator, count: int, v: float, a: float, z: float
) -> tuple[Floats, Floats]:
    """Return the times and the ends of some decisions, from their density on a fine grid."""
    t = 5 * a * a * np.linspace(0, 1, 20_001)[1:] ** 2
    masses = np.array([lower_density(t, v, a, z), lower_density(t, -v, a, a - z)]) * np.gradient(t)
    ends, places = np.divmod(
        rng.choice(masses.size, count, p=masses.ravel() / masses.sum()), len(t)
    )
    return t[places], ends.astype(float)


def call_price(strike: Floats, years: Floats, rate: float, sigma: float) -> Floats:
    """Return Black and Scholes's price for a stock at 100."""
    spread, forward = sigma * np.sqrt(years), strike * np.exp(-rate * years)
    d = np.log(100 / forward) / spread + spread / 2
    return np.asarray(100 * stats.norm.cdf(d) - forward * stats.norm.cdf(d - spread))


def series(rng: np.random.Generator) -> Drawn:
    hours, unit = 10.0 ** rng.uniform(-3, 3, 2)
    k, m, s = 1 / hours, unit, rng.uniform(0.3, 1.2) * math.sqrt(unit / hours)
    t = hours * np.cumsum(rng.uniform(0.1, 1.0, 200))
    sde = {"dX": "k*(m - X) dt + s*sqrt(X) dW", "domain": [0, "inf"]}
    data = {"t": t, "X": square_root_series(rng, t, k, m, s)}
    return Drawn({"sde": sde}, {"data": data}, {"k": k, "m": m, "s": s})


def arrivals(rng: np.random.Generator) -> Drawn:
    v, a, w, delay = rng.uniform([-1.5, 0.8, 0.35, 0.2], [1.5, 2.0, 0.65, 0.4]).tolist()
    (t, ends), last = decisions(rng, 500, v, a, w * a), delay + 0.7 * a * a
    sides = {"lower": "absorbing", "upper": "absorbing"}
    spec = {
        "sde": {"dX": "v dt + dW", "domain": [0, "a"], "boundaries": sides},
        "X0": "w*a",
        "T": last,
    }
    data = {"arrival": np.where(t + delay < last, t + delay, np.nan), "end": ends}
    return Drawn(spec, {"data": data}, {"v": v, "a": a, "w": w, "delay": delay})


def targets(rng: np.random.Generator) -> Drawn:
    r, s = rng.uniform([0.01, 0.1], [0.08, 0.5]).tolist()
    strikes = np.linspace(80, 125, 10)
    prices = call_price(strikes, np.ones(1), r, s) + rng.normal(0, 0.1, len(strikes))
    spec = {"sde": {"dS": "r*S dt + s*S dW", "domain": [0, "inf"]}, "S0": 100}
    study = {
        "data": {"K": strikes, "call": prices},
        "observables": {"call": "exp(-r*T)*max(S - K, 0)"},
    }
    return Drawn(spec, study, {"r": r, "s": s})


def _holds(draw: Callable[[np.random.Generator], Drawn], seed: int) -> list[tuple[bool, bool]]:
    """Return for each parameter whether it is `ok`, and whether its interval holds the truth."""
    spec, study, truth = draw(rng := np.random.default_rng(seed))
    guesses = {name: x * rng.uniform(0.6, 1.4) for name, x in truth.items()}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", abcli.AbcliWarning)
        found = abcli.run(
            spec | {"parameters": guesses, "studies": {"fit": study | {"free": list(truth)}}}
        )
    return [
        (
            row["verdict"] == "ok",
            (row["ci_low"] is None or row["ci_low"] <= x)
            and (row["ci_high"] is None or x <= row["ci_high"]),
        )
        for row, x in zip(found["fit"].records(), truth.values(), strict=False)
    ]


def run(first_seed: int, count: int | None) -> bool:
    passed = True
    for draw in (series, arrivals, targets):
        rows = [
            own
            for seed in range(first_seed, first_seed + (count or SEEDS))
            for own in _holds(draw, seed)
        ]
        held = sum(is_ok and holds for is_ok, holds in rows)
        passed &= (is_met := held >= LEAST_COVERAGE * len(rows))
        flagged = sum(not is_ok for is_ok, _ in rows)
        print(
            f"fits to {draw.__name__}: {held} of {len(rows)} intervals are ok and hold the truth, "
            f"and {flagged} are flagged  {'pass' if is_met else 'FAIL'}",
            flush=True,
        )
    return passed
