"""Fits and sensitivities: beside PyDDM, against the length of a series, and against a price."""

import logging
import math
from functools import partial
from typing import Any

import numpy as np
import pyddm
from scipy import optimize

import abcli
from abcli.arrays import Floats
from benchmarks.measure import in_turns, show
from verification import fits

_TRIALS, _TRUE, _LAST = 2500, (1.0, 0.75, 0.3), 8.0  # the drift, the bound and the delay
_RANGES = (-3.0, 3.0), (0.3, 2.0), (0.0, 0.5)
_GUESS = 0.5, 1.0, 0.1


def _fitted(spec: dict[str, Any]) -> tuple[Floats, Floats]:
    """Return the estimates and their standard errors."""
    rows = abcli.run(spec)["fit"].records()[: len(spec["studies"]["fit"]["free"])]
    if any(row["verdict"] != "ok" for row in rows):
        raise SystemExit(f"A fit is not ok: {rows}")
    return np.array([row["value"] for row in rows]), np.array([row["std_error"] for row in rows])


def _by_pyddm(times: Floats, ends: Floats, step: float, method: str) -> Floats:
    named = dict(zip(("v", "B", "delay"), _RANGES, strict=True))
    model = pyddm.gddm(
        drift="v",
        bound="B",
        nondecision="delay",
        mixture_coef=0,
        parameters=named,
        T_dur=_LAST,
        dt=step,
        dx=step,
    )
    sample = pyddm.Sample.from_numpy_array(np.column_stack([times, ends]), [])
    more = {"fitparams": {"seed": 0, "disp": False}} if method != "simplex" else {}
    model.fit(
        sample,
        lossfunction=pyddm.LossRobustLikelihood,
        fitting_method=method,
        verbose=False,
        **more,
    )
    values = dict(zip(model.get_model_parameter_names(), model.get_model_parameters(), strict=True))
    return np.array([float(values[name]) for name in ("drift", "B", "nondectime")])


def _response_times() -> list[list[str]]:
    (v, bound, delay), names = _TRUE, ("v", "B", "delay")
    times, ends = fits.decisions(np.random.default_rng(0), _TRIALS, v, 2 * bound, bound)
    times += delay

    def cost(p: Floats) -> float:
        t = np.maximum(times - p[2], 1e-6)
        lower, upper = (fits.lower_density(t, sign * p[0], 2 * p[1], p[1]) for sign in (1, -1))
        return -float(np.log(np.where(ends, upper, lower) + 1e-300).sum())

    exact = optimize.minimize(cost, _TRUE, method="Nelder-Mead", options={"xatol": 1e-7}).x
    sde = {
        "dX": "v dt + dW",
        "domain": ["-B", "B"],
        "boundaries": {"lower": "absorbing", "upper": "absorbing"},
    }
    study = {
        "data": {"arrival": times, "end": ends},
        "free": dict(zip(names, _RANGES, strict=True)),
    }
    spec = {
        "sde": sde,
        "X0": 0,
        "T": _LAST,
        "parameters": dict(zip(names, _GUESS, strict=True)),
        "studies": {"fit": study},
    }
    errors = _fitted(spec)[1]
    tasks: dict[str, Any] = {"abcli, with intervals": lambda: _fitted(spec)[0]}
    for method in ("differential_evolution", "simplex"):
        for step in (0.005, 0.001, 0.0005):
            tasks[f"PyDDM, {method}, dt = {step}"] = partial(_by_pyddm, times, ends, step, method)
    return [
        [
            f"{_TRIALS:,} response times: {name}",
            f"{own.median:.3g}",
            f"off by {np.abs((own.answer - exact) / errors).max():.2g} s.e.",
        ]
        for name, own in in_turns(tasks, 3, patience=5).items()
    ]


def _series() -> list[list[str]]:
    tasks = {}
    for count in (1000, 10_000):
        t = 0.1 * np.arange(count)
        data = {"t": t, "X": fits.square_root_series(np.random.default_rng(0), t, 1, 0.05, 0.2)}
        sde = {"dX": "k*(m - X) dt + s*sqrt(X) dW", "domain": [0, "inf"]}
        spec = {
            "sde": sde,
            "k": 2,
            "m": 0.1,
            "s": 0.1,
            "studies": {"fit": {"data": data, "free": list("kms")}},
        }
        tasks[f"a series of {count:,}"] = partial(_fitted, spec)
    timings = in_turns(tasks, 2, patience=30)
    first = next(iter(timings.values())).median
    return [
        [name, f"{own.median:.3g}", f"{own.median / first:.2g}×"] for name, own in timings.items()
    ]


def _greeks() -> list[list[str]]:
    price = {"observables": {"call": "exp(-r*T)*max(S - 100, 0)"}}
    greeks = price | {"sensitivities": {"delta": "S0", "gamma": ["S0", "S0"]}}
    stock = {"sde": {"dS": "r*S dt + 0.2*S dW", "domain": [0, "inf"]}, "r": 0.05, "S0": 100}
    heston = {
        "sde": "heston",
        "kappa": 2,
        "theta": 0.04,
        "xi": 0.3,
        "rho": -0.7,
        "r": 0.03,
        "x0": {"S": 100, "V": 0.04},
    }
    rows = []
    for name, spec in (
        ("the solver", stock),
        ("paths", stock | {"method": "sobol"}),
        ("Heston's model", heston),
    ):
        tasks = {
            str(k): partial(abcli.run, spec | {"studies": {"estimate": own}})
            for k, own in enumerate((price, greeks))
        }
        in_turns(tasks, 1, math.inf)  # compiles
        alone, together = (own.median for own in in_turns(tasks, 7, patience=10).values())
        rows.append(
            [
                f"delta and gamma to 1%: {name}",
                f"{together - alone:.3g}",
                f"{together / alone - 1:.2g} prices",
            ]
        )
    return rows


def report() -> None:
    logging.getLogger("pyddm").setLevel(logging.ERROR)
    show("Fits and sensitivities", ["", "s", ""], [*_response_times(), *_series(), *_greeks()])
