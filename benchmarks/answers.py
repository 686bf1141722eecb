"""The time to an accuracy, on one thread: abcli, release 0.2.2, QuantLib and PyDDM."""

import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy import stats

import abcli
from benchmarks import release, specialists
from benchmarks.measure import Task, in_turns, show

_SEEDS = 5


@dataclass(frozen=True)
class Problem:
    """If multilevel would take minutes, it is timed at the `looser` tolerance and scaled."""

    spec: Mapping[str, Any]
    observable: str
    truth: float
    tolerance: float
    specialist: tuple[str, specialists.Solver] | None = None
    looser: float | None = None

    def at(self, tolerance: float, seed: int) -> dict[str, Any]:
        study = {"observables": {"q": self.observable}, "tolerance": tolerance}
        return {**self.spec, "seed": seed, "studies": {"estimate": study}}


def _basket_price() -> float:
    mixing = np.linalg.cholesky(0.3 + 0.7 * np.eye(5))
    w = stats.norm.ppf(stats.qmc.Sobol(5, seed=0).random(2**20)) @ mixing.T
    payoffs = np.maximum(100 * np.exp(0.03 + 0.2 * w).mean(axis=1) - 100, 0)
    return math.exp(-0.05) * float(payoffs.mean())


def _heston(truth: float, tolerance: float, years: int, **p: float) -> Problem:
    spec, solver = {"sde": "heston", "S0": 100, "T": years, **p}, specialists.heston(years, **p)
    return Problem(spec, "exp(-r*T)*max(S - 100, 0)", truth, tolerance, ("QuantLib", solver))


def problems() -> dict[str, Problem]:
    stock = {"sde": {"dS": "0.05*S dt + 0.2*S dW", "domain": [0, "inf"]}, "S0": 100}
    rate = {"dr": "0.2*(0.05 - r) dt + 0.2*sqrt(r) dW", "domain": [0, "inf"]}
    decision = {
        "dX": "(1.2 - 10*X) dt + dW",
        "domain": ["-0.8*exp(-0.8*t)", "0.8*exp(-0.8*t)"],
        "boundaries": {"lower": "absorbing", "upper": "absorbing"},
    }
    stocks = {f"d{s}": f"0.05*{s} dt + 0.2*{s} dW{s}" for s in "ABCDE"}
    stocks["domain"] = {s: [0, "inf"] for s in "ABCDE"}
    stocks["correlation"] = {f"W{a} W{b}": 0.3 for a, b in itertools.combinations("ABCDE", 2)}
    basket, call = _basket_price(), "exp(-0.05)*max({} - 100, 0)".format
    return {
        "CIR bond": Problem(
            {"sde": rate, "r0": 0.05, "T": 5}, "exp(-integral(r))", 0.79351192, 1e-5, None, 1e-4
        ),
        "down-and-out call": Problem(
            stock,
            call("S") + "*(lowest(S) > 85)",
            9.949270,
            1e-3,
            ("QuantLib", specialists.barrier),
            0.01,
        ),
        "collapsing bounds": Problem(
            {"sde": decision, "X0": 0, "T": 4},
            "X > 0",
            0.8323,
            1e-3,
            ("PyDDM", specialists.collapsing),
        ),
        "Asian call": Problem(stock, call("integral(S)"), 5.76309, 0.002),
        "five-asset basket": Problem(
            {"sde": stocks, "x0": dict.fromkeys("ABCDE", 100)},
            call("(A + B + C + D + E)/5"),
            basket,
            basket / 1000,
            ("QuantLib", specialists.basket),
        ),
        "Broadie and Kaya's Heston call": _heston(
            6.806113, 0.01, 1, kappa=6.21, theta=0.019, xi=0.61, rho=-0.7, r=0.0319, V0=0.010201
        ),
        "Andersen's Heston call": _heston(
            13.084670, 0.05, 10, kappa=0.5, theta=0.04, xi=1, rho=-0.9, r=0, V0=0.04
        ),
    }


def _row(name: str, problem: Problem, then: release.Worker) -> list[str]:
    rows, seeds, looser = [], (itertools.count(), itertools.count()), problem.looser

    def now(tolerance: float = problem.tolerance) -> None:
        tables = abcli.run(problem.at(tolerance, next(seeds[0])), jobs=1)
        rows.append(tables["estimate"].records()[0])

    def before(tolerance: float = looser or problem.tolerance) -> None:
        then.run(f"abcli.run({problem.at(tolerance, next(seeds[1]))!r}, jobs=1)")

    tasks: dict[str, Task] = {"now": now, "then": before}
    for task in (now, before):  # This compiles each scheme that the timed runs may try.
        task(3 * (looser or problem.tolerance))
    rows.clear()
    if problem.specialist:
        tool, solver = problem.specialist
        if (k := specialists.coarsest(solver, problem.truth, problem.tolerance)) is not None:
            tasks[tool] = partial(solver, k)
    now_time, then_time, *other = (
        own.median for own in in_turns(tasks, _SEEDS, patience=100).values()
    )
    then_time *= ((looser or problem.tolerance) / problem.tolerance) ** 2
    held = sum(
        r["verdict"] == "ok" and abs(r["value"] - problem.truth) <= problem.tolerance for r in rows
    )
    return [
        f"{name} to {problem.tolerance:.1g}",
        rows[0]["method"],
        f"{held} of {len(rows)}",
        f"{now_time:.3g}",
        f"{then_time:.3g}" + "*" * bool(looser),
        f"{then_time / now_time:.3g}",
        f"{other[0]:.2g} {problem.specialist[0]}" if other and problem.specialist else "",
    ]


def report() -> None:
    with release.checked_out() as folder, release.worker(folder) as then:
        rows = [_row(name, problem, then) for name, problem in problems().items()]
    header = ["", "method", "right", "s", f"{release.RELEASE}, s", "times as fast", "specialist, s"]
    note = "* Timed at ten times the tolerance, and multiplied by 100."
    show("Time to an accuracy, on one thread", header, rows, note)
