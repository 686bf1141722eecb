"""Means that are known in closed form, or from a PDE or a Fourier inversion."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from math import erf
from typing import Any

import abcli


@dataclass(frozen=True)
class Known:
    name: str
    spec: Mapping[str, Any]
    observable: str
    truth: float
    tolerance: float

    def estimate(
        self, method: str, seed: int, jobs: int | None, tolerance: float = 0.0
    ) -> dict[str, Any]:
        """Its row of estimate.csv."""
        study = {"observables": {"q": self.observable}, "tolerance": tolerance or self.tolerance}
        study["method"] = method
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", abcli.AbcliWarning)
            tables = abcli.run(
                {**self.spec, "seed": seed, "studies": {"estimate": study}}, jobs=jobs
            )
        return dict(tables["estimate"].records()[0])

    def is_held_by(self, row: Mapping[str, Any]) -> bool:
        return row["verdict"] == "ok" and bool(row["ci_low"] <= self.truth <= row["ci_high"])


def _heston(**parameters: float) -> dict[str, Any]:
    return {"sde": "heston", "S0": 100, **parameters}


_GBM = {"sde": {"dS": "0.05*S dt + 0.2*S dW", "domain": [0, "inf"]}, "S0": 100}
_CIR = {"sde": {"dr": "0.2*(0.05-r) dt + 0.2*sqrt(r) dW", "domain": [0, "inf"]}, "r0": 0.05, "T": 5}
_ENDS = {"lower": "absorbing", "upper": "absorbing"}
_DECISION = {"sde": {"dX": "dt + dW", "domain": [0, 0.8], "boundaries": _ENDS}, "X0": 0.2, "T": 2}
# With a drift that varies, the step has a bias. By the scale function, the upper end comes first
# with probability erf(0.2 sqrt(2)) / erf(0.8 sqrt(2)). Under 1e-9 of the paths outlast T.
_UNSTABLE = {
    "sde": {"dX": "2*X dt + dW", "domain": [0, 0.8], "boundaries": _ENDS},
    "X0": 0.2,
    "T": 3,
}

CALL = Known("call", _GBM, "exp(-0.05)*max(S-100,0)", 10.450584, 0.05)
ASIAN = Known("Asian", _GBM, "exp(-0.05)*max(integral(S)-100,0)", 5.76309, 0.04)
COVERED = (
    CALL,
    ASIAN,
    Known("lookback", _GBM, "exp(-0.05)*(S-lowest(S))", 17.216802, 0.1),
    Known("digital", _GBM, "exp(-0.05)*100*(S>100)", 53.232482, 0.3),
    Known("barrier", _GBM, "exp(-0.05)*max(S-100,0)*(lowest(S)>85)", 9.949270, 0.1),
    Known("CIR bond", _CIR, "exp(-integral(r))", 0.79351192, 0.002),
    Known("absorption", _DECISION, "X>=0.8", 0.413079, 0.005),
    Known("absorption, drift 2X", _UNSTABLE, "X>=0.8", erf(0.08**0.5) / erf(1.28**0.5), 0.01),
)
HESTON = (
    Known(
        "Broadie and Kaya",
        _heston(kappa=6.21, theta=0.019, xi=0.61, rho=-0.7, r=0.0319, V0=0.010201),
        "exp(-r*T)*max(S-100,0)",
        6.806113,
        0.01,
    ),
    Known(
        "Andersen",
        _heston(kappa=0.5, theta=0.04, xi=1, rho=-0.9, r=0, V0=0.04, T=10),
        "max(S-100,0)",
        13.084670,
        0.05,
    ),
)
