"""Jumps and resets: abcli against threaded Numba loops, at equal accuracy.

A loop that takes steps gets the step and the number of paths that meet the tolerance soonest. They
are found beforehand from the true value, which abcli does not know.
"""

import itertools
import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numba
import numpy as np

import abcli
from abcli.arrays import Floats
from benchmarks.measure import Task, in_turns, show

Path = Callable[[np.random.Generator, int], float]

_CALL, _RATE = 11.661675, 12.51153  # by Merton's series and by Siegert's formula
_DRIFT = 0.05 - 0.5 * math.expm1(-0.1 + 0.15**2 / 2)
_TAU, _NOISE = 0.02, 0.3 / math.sqrt(0.02)
_TRIAL_PATHS = 4_000_000


@numba.njit(fastmath=True, inline="always")
def _merton_by_steps(rng: np.random.Generator, steps: int) -> float:
    s, dt, jump = 100.0, 1 / steps, rng.exponential(2.0)
    root = math.sqrt(dt)
    for k in range(1, steps + 1):
        s += s * (_DRIFT * dt + 0.2 * root * rng.standard_normal())
        while jump <= k * dt:
            s *= math.exp(rng.normal(-0.1, 0.15))
            jump += rng.exponential(2.0)
    return math.exp(-0.05) * max(s - 100, 0.0)


@numba.njit(fastmath=True, inline="always")
def _merton_exactly(rng: np.random.Generator, steps: int) -> float:
    jumps = rng.poisson(0.5)
    log = rng.normal(_DRIFT - 0.02 - 0.1 * jumps, math.sqrt(0.04 + 0.15**2 * jumps))
    return math.exp(-0.05) * max(100 * math.exp(log) - 100, 0.0)


@numba.njit(fastmath=True, inline="always")
def _interval(rng: np.random.Generator, steps: int) -> float:
    """One interval between spikes, with `steps` to a time constant and crossings between them."""
    v, dt, t = 0.0, _TAU / steps, 0.002
    spread = _NOISE * math.sqrt(dt)
    while True:
        new = v + (0.8 - v) / _TAU * dt + spread * rng.standard_normal()
        exponent = 2 * (1 - v) * (1 - new) / spread**2
        if new >= 1 or (exponent < 20 and rng.random() < math.exp(-exponent)):
            return t + dt / 2
        v, t = new, t + dt


def _threaded(path: Path) -> Callable[[int, int], Floats]:
    """Return a function of the paths and the steps, which gives the mean and the mean square."""

    @numba.njit(parallel=True, fastmath=True)
    def simulate(generators: Any, paths: int, steps: int) -> Floats:
        sums, each = np.zeros((len(generators), 2)), paths // len(generators)
        for k in numba.prange(len(generators)):
            rng, first, second = generators[np.int64(k)], 0.0, 0.0
            for _ in range(each):
                y = path(rng, steps)
                first, second = first + y, second + y * y
            sums[k, 0], sums[k, 1] = first, second
        return sums.sum(axis=0) / (each * len(generators))

    generators = numba.typed.List(np.random.default_rng(0).spawn(numba.get_num_threads()))
    return partial(simulate, generators)


def _tuned(path: Path, truth: float, tolerance: float, coarse: int | None) -> tuple[Task, str]:
    """Return the cheapest run whose bias and 95% margin add up to the tolerance.

    The bias is measured at `coarse` steps and taken to be of order 1. With None there is none.
    """
    loop = _threaded(path)
    mean, square = loop(10 * _TRIAL_PATHS if coarse == 1 else _TRIAL_PATHS, coarse or 1)
    bias = abs(mean - truth) * coarse if coarse else 0.0
    steps = max(1, math.ceil(3 * bias / tolerance))  # a third for the bias takes the least work
    paths = math.ceil((square - mean**2) * (1.96 / (tolerance - bias / steps)) ** 2)
    return partial(loop, paths, steps), f"{paths:.2g} paths, {steps} steps"


def _abcli(spec: dict[str, Any], quantity: str, truth: float, tolerance: float) -> Task:
    seeds = itertools.count()

    def run() -> None:
        table = abcli.run(spec | {"seed": next(seeds)})[next(iter(spec["studies"]))]
        (row,) = (row for row in table.records() if row["quantity"] == quantity)
        if row["verdict"] != "ok" or abs(row["value"] - truth) > 2 * tolerance:
            raise SystemExit(f"{quantity} is {row['value']} and {row['verdict']}, for {truth}.")

    run()  # compiles
    return run


def report() -> None:
    jumps = {"N": {"rate": 0.5, "J": {"normal": [-0.1, 0.15]}}}
    stock = {"dS": f"{_DRIFT}*S dt + 0.2*S dW + (exp(J) - 1)*S dN", "domain": [0, "inf"]}
    study = {"observables": {"call": "exp(-0.05)*max(S - 100, 0)"}, "tolerance": 0.01}
    merton = {"sde": stock | {"jumps": jumps}, "S0": 100, "studies": {"estimate": study}}
    spike = {"spike": {"when": "V >= 1", "set": {"V": 0}, "hold": 0.002}}
    sde = {"dV": f"(0.8 - V)/{_TAU} dt + {_NOISE} dW", "events": spike}
    neuron = {"sde": sde, "V0": 0, "studies": {"stationary": {}}}
    call = _abcli(merton, "call", _CALL, 0.01)
    contests = {
        "Merton's call to 0.01, Euler's steps": (call, _tuned(_merton_by_steps, _CALL, 0.01, 1)),
        "the same, the exact law": (call, _tuned(_merton_exactly, _CALL, 0.01, None)),
        "the firing rate to 0.2%": (
            _abcli(neuron, "rate[spike]", _RATE, 0.002 * _RATE),
            _tuned(_interval, 1 / _RATE, 0.002 / _RATE, 16),
        ),
    }
    rows = []
    for name, (ours, (loop, setting)) in contests.items():
        now, peer = (own.median for own in in_turns({"abcli": ours, "loop": loop}, 5).values())
        rows.append([name, f"{now:.3g}", f"{peer:.3g}", setting, f"{peer / now:.3g}"])
    header = ["", "abcli, s", "the loop, s", "its setting", "times as fast"]
    show("Jumps and resets, on all cores", header, rows, "abcli's times include its checks.")
