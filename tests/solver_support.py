"""The tests of the solver share these specs and helpers."""

import numpy as np
from scipy import integrate
from support import run_and_warnings

from verification.oracles import laws

LINE, HALF = ["-inf", "inf"], [0, "inf"]
BOTH = {"lower": "absorbing", "upper": "absorbing"}


def sde(side, domain=LINE, x0=0, end=1, parameters=None, **ends):
    equation = {"dX": side, "domain": domain} | ({"boundaries": ends} if ends else {})
    return {"sde": equation, "x0": x0, "T": end, "parameters": parameters or {}}


GBM = sde("0.05*X dt + 0.2*X dW", HALF, 100)
GBM_LAW = laws.gbm(100, 0.05, 0.2, 1)
CIR = sde("0.2*(0.05 - X) dt + 0.2*sqrt(X) dW", HALF, 0.05, 5)
ROUGH_CIR = sde("0.1*(0.1 - X) dt + 0.5*sqrt(X) dW", HALF, 0.1, 10)


def quad(function, low=-np.inf, high=np.inf):
    return integrate.quad(function, low, high, epsabs=1e-13, epsrel=1e-11, limit=200)[0]


def estimate(spec, observable, tolerance="0.01%", **study):
    study = {"observables": {"q": observable}, "tolerance": tolerance, "method": "pde", **study}
    tables, said = run_and_warnings(spec, studies={"estimate": study})
    return tables["estimate"], said


def assert_holds(row, truth, rounded=0.0):
    """`rounded` is half a unit in the last digit of a truth that is quoted."""
    assert row["verdict"] == "ok", row
    assert row["ci_low"] - rounded <= truth <= row["ci_high"] + rounded, (row, truth)
