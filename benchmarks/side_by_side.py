"""The same work in abcli and its peers, and the time that each needs for a given accuracy."""

from functools import partial
from itertools import count

import numpy as np

import abcli
from abcli.arrays import Floats
from benchmarks import peers
from benchmarks.engine import PATHS, STEPS, boundary_study
from benchmarks.measure import HEADER, in_turns, show, timed

ALLEN_CAHN = abcli.SDE.from_catalogue("allen-cahn")
TARGET = 1e-3
_XOSHIRO = "abcli, xoshiro"
_ERROR_PATHS, _TIMED_PATHS = 1000, 10_000


def _disagreement(x: Floats, y: Floats) -> float:
    """Between the means of X(T)², in standard errors."""
    a, b = x * x, y * y
    return float(abs(a.mean() - b.mean()) / np.sqrt(a.var() / len(a) + b.var() / len(b)))


def _compare(paths: int, steps: int) -> None:
    makers = {"abcli": boundary_study, _XOSHIRO: partial(boundary_study, generator="xoshiro")}
    makers |= peers.PEERS
    prepared = {name: timed(partial(make, paths, steps)) for name, make in makers.items()}
    timings = in_turns({name: task for name, (_, task) in prepared.items()})
    # The study that is timed keeps no states. These are the same paths.
    ours = abcli.simulate(ALLEN_CAHN, dt=1 / steps, samples=paths, save_every=steps).x[:, -1]
    rows = []
    for name, timing in timings.items():
        gap = 0.0 if name not in peers.PEERS else _disagreement(timing.answer, ours)
        if not gap < 4:
            raise SystemExit(f"{name} disagrees with abcli by {gap:.1f} standard errors.")
        cost = f"{timing.median / paths / steps * 1e9:.3g}"
        ratio = f"{timing.median / timings['abcli'].median:.2f}"
        rows.append([name, *timing.cells, cost, ratio, f"{prepared[name][0]:.1f}", f"{gap:.1f}"])
    show(
        f"Allen-Cahn, {paths:,} paths × {steps:,} steps",
        ["", *HEADER, "ns a step", "× abcli", "compile s", "gap"],
        rows,
        "gap: between its mean of X(T)² and abcli's, in standard errors.",
    )


def report() -> None:
    _compare(PATHS, STEPS)
    _compare(10**6, 100)


def _abcli_error(scheme: str, steps: int) -> float:
    reference = {"scheme": "abmil", "dt": 1 / max(2 * steps, 2**16)}
    spec = {"sde": "allen-cahn", "schemes": scheme, "dt": 1 / steps, "reference": reference}
    tables = abcli.run(spec | {"samples": _ERROR_PATHS, "studies": "convergence"})
    return float(tables["convergence"]["error"][0])


def _diffrax_error(steps: int) -> float:
    fine = 2**15
    dw = np.random.default_rng(0).normal(0, fine**-0.5, (_ERROR_PATHS, fine))
    truth = abcli.simulate(ALLEN_CAHN, scheme="abmil", increments=dw, save_every=fine // steps).x
    w = np.pad(dw.reshape(len(dw), steps, -1).sum(axis=2).cumsum(axis=1), ((0, 0), (1, 0)))
    errors = np.abs(peers.diffrax_milstein_on(w) - truth[:, 1:]).max(axis=1)
    return float(np.sqrt(np.mean(errors**2)))


def report_accuracy() -> None:
    methods = {
        "abmil": (partial(_abcli_error, "abmil"), partial(boundary_study, schemes="abmil")),
        "abem": (partial(_abcli_error, "abem"), boundary_study),
        "diffrax Milstein": (_diffrax_error, peers.diffrax_milstein),
    }
    found, tasks = {}, {}
    for name, (error_at, make) in methods.items():
        errors = ((k, error_at(2**k)) for k in count(9))
        found[name] = next((k, error) for k, error in errors if error <= TARGET)
        tasks[name] = make(_TIMED_PATHS, 2 ** found[name][0])
    timings = in_turns(tasks)
    base = timings["abmil"].median
    rows = [
        [
            name,
            f"2^-{k}",
            f"{error:.2g}",
            *timings[name].cells,
            f"{timings[name].median / base:.3g}",
        ]
        for name, (k, error) in found.items()
    ]
    title = f"Allen-Cahn, {_TIMED_PATHS:,} paths to an L² error of {TARGET:g}"
    show(title, ["", "Δt", "error", *HEADER, "× abmil"], rows)
