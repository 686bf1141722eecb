"""Each check yields its lines, and whether each met its limit."""

import argparse
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import product
from typing import Any

import numpy as np
from scipy import stats

from verification.estimate import euler
from verification.estimate.problems import ASIAN, CALL, COVERED, HESTON, Known

SEEDS, HESTON_SEEDS = 200, 20
_FALSE_ALARM = 0.02
_Lines = Iterator[tuple[str, bool]]


def _typical(known: Known, rows: Sequence[Mapping[str, Any]]) -> str:
    error = np.mean([row["value"] - known.truth for row in rows]) / known.tolerance
    work = np.median([row["work"] for row in rows])
    return f"mean error {error:+.2f} tolerances, median work {work:.2g}"


def _coverage(options: argparse.Namespace) -> _Lines:
    """At least 95% must be `ok`, and at least 92% of those must hold the truth."""
    seeds = range(options.seed, options.seed + (options.count or SEEDS))
    sampling = [method for method in options.methods if method in ("sobol", "multilevel")]
    for method, known in product(sampling, COVERED):
        rows = [known.estimate(method, seed, options.jobs) for seed in seeds]
        ok, held = sum(row["verdict"] == "ok" for row in rows), sum(map(known.is_held_by, rows))
        text = (
            f"{known.name} to {known.tolerance:g} by {method}: {ok} of {len(rows)} ok, {held} hold "
            f"the truth; {_typical(known, rows)}"
        )
        yield text, ok >= 0.95 * len(rows) and held >= 0.92 * ok


def _heston(options: argparse.Namespace) -> _Lines:
    """A 95% interval misses one time in twenty, so the misses are held to the binomial law."""
    seeds = range(options.seed, options.seed + (options.count or HESTON_SEEDS))
    allowed = int(stats.binom.isf(_FALSE_ALARM, len(seeds), 0.05))
    for known in HESTON:
        known.estimate("auto", options.seed, options.jobs, 1.0)  # compiles
        rows, seconds = [], []
        for seed in seeds:
            start = time.perf_counter()
            rows.append(known.estimate("auto", seed, options.jobs))
            seconds.append(time.perf_counter() - start)
        ok, held = sum(row["verdict"] == "ok" for row in rows), sum(map(known.is_held_by, rows))
        text = (
            f"{known.name} to {known.tolerance:g}: {ok} of {len(rows)} ok, {held} hold the truth "
            f"(at least {len(rows) - allowed}); {_typical(known, rows)}; "
            f"median {np.median(seconds):.0f} s, longest {max(seconds):.0f} s (at most 60)"
        )
        yield text, ok == len(rows) and ok - held <= allowed and max(seconds) <= 60


def _growth(options: argparse.Namespace) -> _Lines:
    tolerances = np.geomspace(0.09, 0.003, 4).tolist()
    works = [
        CALL.estimate("multilevel", options.seed, options.jobs, size)["work"] for size in tolerances
    ]
    # The first trial's fixed cost flatters the loose end, so the tight end is held to it too.
    whole, last = (-np.polyfit(np.log(tolerances[k:]), np.log(works[k:]), 1)[0] for k in (0, -3))
    text = (
        f"call from 0.09 to 0.003: work {', '.join(f'{work:.2g}' for work in works)}; exponent "
        f"{whole:.2f}, and {last:.2f} without the first (at most 2.2)"
    )
    yield text, bool(max(whole, last) <= 2.2)


def _saving(options: argparse.Namespace) -> _Lines:
    row = ASIAN.estimate("multilevel", options.seed, options.jobs, 0.002)
    variance, slope, error = euler.measured(options.seed)
    single = euler.work(variance, slope, 0.002)
    text = (
        f"Asian to 0.002: {row['value']:.4f} for {ASIAN.truth:.4f}, {row['verdict']}; work "
        f"{row['work']:.2g}. Euler has variance {variance:.1f} and bias ({slope:.2f} ± "
        f"{error:.2f}) dt, "
        f"so needs {single:.2g}: {single / row['work']:.0f} times as much (at least 10)"
    )
    yield text, ASIAN.is_held_by(row) and single >= 10 * row["work"]


CHECKS: dict[str, Callable[[argparse.Namespace], _Lines]] = {
    "coverage": _coverage,
    "heston": _heston,
    "growth": _growth,
    "saving": _saving,
}


def run(options: argparse.Namespace) -> bool:
    print(f"estimate: from seed {options.seed}\n", flush=True)
    passed = True
    for name in options.check or CHECKS:
        for text, met in CHECKS[name](options):
            print(f"{'pass' if met else 'FAIL'}  {name}: {text}", flush=True)
            passed &= met
    return passed
