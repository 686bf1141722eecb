"""Everyday jobs: abcli as users call it, against the threaded Numba loop that they would write.

Each loop has a NumPy Generator per thread, and computes only the number that is asked for.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numba
import numpy as np

import abcli
from abcli.arrays import Floats
from benchmarks.measure import HEADER, in_turns, show

PATHS, DT = 200_000, 1e-3
_GENERATORS = "philox", "xoshiro"
_ROUNDS = 21
_ROOT = math.sqrt(DT)
_NEGLIGIBLE = 20.0  # a chance of crossing below exp(-20) is not drawn for

Path = Callable[[np.random.Generator], float]


@numba.njit(fastmath=True, inline="always")
def _crosses(rng: np.random.Generator, before: float, after: float, variance: float) -> bool:
    """`before` and `after` are the distances to a level."""
    exponent = 2 * before * after / variance
    return after <= 0 or (exponent < _NEGLIGIBLE and rng.random() < math.exp(-exponent))


@numba.njit(fastmath=True, inline="always")
def _call(rng: np.random.Generator) -> float:
    x = 100.0
    for _ in range(round(1 / DT)):
        x = max(x + x * (0.05 * DT + 0.2 * _ROOT * rng.standard_normal()), DT)
    return max(x - 100, 0.0)


@numba.njit(fastmath=True, inline="always")
def _passage(rng: np.random.Generator) -> float:
    x = 100.0
    for _ in range(round(1 / DT)):
        y = max(x + x * (0.05 * DT + 0.2 * _ROOT * rng.standard_normal()), DT)
        if _crosses(rng, 130 - x, 130 - y, 0.04 * x * x * DT):
            return 1.0
        x = y
    return 0.0


@numba.njit(fastmath=True, inline="always")
def _decision(rng: np.random.Generator) -> float:
    x = 0.0
    for _ in range(round(5 / DT)):
        y = x + DT + _ROOT * rng.standard_normal()
        if _crosses(rng, 1 - x, 1 - y, DT):
            return 1.0
        if _crosses(rng, x + 1, y + 1, DT):
            return 0.0
        x = y
    return 0.0


@numba.njit(fastmath=True, inline="always")
def _heston(rng: np.random.Generator) -> float:
    s, v = 100.0, 0.010201
    for _ in range(round(1 / DT)):
        z, other, positive = rng.standard_normal(), rng.standard_normal(), max(v, 0.0)
        spread = math.sqrt(positive * DT)
        s = max(s + s * (0.0319 * DT + spread * z), DT)
        v += 6.21 * (0.019 - positive) * DT + 0.61 * spread * (-0.7 * z + math.sqrt(0.51) * other)
    return math.exp(-0.0319) * max(s - 100, 0.0)


def _threaded(path: Path) -> Callable[[], Floats]:
    @numba.njit(parallel=True, fastmath=True)
    def simulate(generators: Any, paths: int) -> Floats:
        out = np.empty(paths)
        for k in numba.prange(len(generators)):
            rng = generators[np.int64(k)]
            for i in range(k * paths // len(generators), (k + 1) * paths // len(generators)):
                out[i] = path(rng)
        return out

    generators = numba.typed.List(np.random.default_rng(0).spawn(numba.get_num_threads()))
    simulate(generators, 1)
    return lambda: simulate(generators, PATHS)


@dataclass(frozen=True)
class _Job:
    spec: dict[str, Any]
    quantity: str
    loop: Path


_STOCK = {"sde": {"dX": "0.05*X dt + 0.2*X dW", "domain": [0, "inf"]}, "X0": 100}
_BOTH_ABSORB = {"lower": "absorbing", "upper": "absorbing"}
_CHOICE = {"dX": "dt + dW", "domain": [-1, 1], "boundaries": _BOTH_ABSORB}
_HESTON = {
    "sde": "heston",
    "parameters": {"r": 0.0319, "kappa": 6.21, "theta": 0.019, "xi": 0.61, "rho": -0.7},
    "x0": {"S": 100, "V": 0.010201},
    "observables": {"call": "exp(-r*T)*max(S - 100, 0)"},
}
JOBS = {
    "call": _Job(_STOCK | {"observables": {"call": "max(X - 100, 0)"}}, "call", _call),
    "passage": _Job(_STOCK | {"first_passage": 130}, "reached[130]", _passage),
    "decision": _Job({"sde": _CHOICE, "X0": 0, "T": 5}, "absorbed_upper", _decision),
    "Heston": _Job(_HESTON, "call", _heston),
}


def _abcli(job: _Job, generator: str, paths: int = PATHS, **more: Any) -> tuple[float, float]:
    """The answer and its standard error."""
    settings = {"studies": "statistics", "dt": DT, "samples": paths, "generator": generator}
    rows = abcli.run(job.spec | settings | more)["statistics"].records()
    row = [row for row in rows if row["quantity"] == job.quantity][-1]
    return row["value"], (row["ci_high"] - row["ci_low"]) / (2 * 1.96)


def report() -> None:
    rows = []
    for name, job in JOBS.items():
        ours = {generator: partial(_abcli, job, generator) for generator in _GENERATORS}
        bare = {f"{g} unchecked": partial(task, step_check=False) for g, task in ours.items()}
        for task in ours.values():
            task(paths=2000)  # compiles
        timings = in_turns({"the loop": _threaded(job.loop), **ours, **bare}, _ROUNDS, math.inf)
        loop = timings.pop("the loop")
        sample = np.asarray(loop.answer)
        rows.append([name, "the loop", *loop.cells, "", "", ""])
        for generator in _GENERATORS:
            timing = timings[generator]
            value, error = np.asarray(timing.answer)
            gap = abs(value - sample.mean()) / math.sqrt(error**2 + sample.var() / PATHS)
            if not gap < 4:
                raise SystemExit(f"{name}: the loop disagrees by {gap:.1f} standard errors.")
            speed = loop.median / timing.median
            check = timing.median / timings[f"{generator} unchecked"].median - 1
            rows.append(
                [name, generator, *timing.cells, f"{speed:.2f}", f"{gap:.1f}", f"{check:.0%}"]
            )
    show(
        f"Everyday jobs, {PATHS:,} paths at Δt = {DT:g}",
        ["", "", *HEADER, "speed × the loop's", "gap", "check"],
        rows,
        "gap: between the two answers, in standard errors. check: what the step check adds.",
    )
