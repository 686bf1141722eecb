"""The same problems in QuantLib and PyDDM. Each function's argument doubles its resolution."""

import logging
import math
from collections.abc import Callable

import numpy as np
import pyddm
import QuantLib as ql

Solver = Callable[[int], float]

_TODAY, _DAYS = ql.Date(1, 1, 2020), ql.Actual365Fixed()
ql.Settings.instance().evaluationDate = _TODAY
logging.getLogger("pyddm").setLevel(logging.ERROR)


def _curve(rate: float) -> ql.YieldTermStructureHandle:
    return ql.YieldTermStructureHandle(ql.FlatForward(_TODAY, rate, _DAYS))


def _spot() -> ql.QuoteHandle:
    return ql.QuoteHandle(ql.SimpleQuote(100))


def _stock() -> ql.BlackScholesProcess:
    volatility = ql.BlackConstantVol(_TODAY, ql.NullCalendar(), 0.2, _DAYS)
    return ql.BlackScholesProcess(_spot(), _curve(0.05), ql.BlackVolTermStructureHandle(volatility))


def _call(years: int = 1) -> tuple[ql.PlainVanillaPayoff, ql.EuropeanExercise]:
    return ql.PlainVanillaPayoff(ql.Option.Call, 100), ql.EuropeanExercise(_TODAY + 365 * years)


def barrier(k: int) -> float:
    option = ql.BarrierOption(ql.Barrier.DownOut, 85, 0, *_call())
    option.setPricingEngine(ql.FdBlackScholesBarrierEngine(_stock(), 5 << k, 10 << k))
    return option.NPV()


def basket(k: int) -> float:
    payoff, exercise = _call()
    option = ql.BasketOption(ql.AverageBasketPayoff(payoff, 5), exercise)
    stocks = ql.StochasticProcessArray([_stock()] * 5, (0.3 + 0.7 * np.eye(5)).tolist())
    points = (256 << k) - 1
    engine = ql.MCEuropeanBasketEngine(stocks, "lowdiscrepancy", 1, requiredSamples=points)
    option.setPricingEngine(engine)
    return option.NPV()


def heston(years: int, r: float, **p: float) -> Solver:
    """Return QuantLib's finite differences in two states, which it does faster than its paths."""

    def solve(k: int) -> float:
        shape = (p[name] for name in ("V0", "kappa", "theta", "xi", "rho"))
        model = ql.HestonModel(ql.HestonProcess(_curve(r), _curve(0), _spot(), *shape))
        option = ql.VanillaOption(*_call(years))
        option.setPricingEngine(ql.FdHestonVanillaEngine(model, 10 << k, 20 << k, 10 << k))
        return option.NPV()

    return solve


def collapsing(k: int) -> float:
    model = pyddm.gddm(
        drift=lambda x: 1.2 - 10 * x,
        bound=lambda t: 0.8 * math.exp(-0.8 * t),
        mixture_coef=0,
        T_dur=4,
        dx=0.04 / 2**k,
        dt=0.04 / 2**k,
    )
    return float(model.solve().prob("correct"))


def coarsest(solver: Solver, truth: float, tolerance: float) -> int | None:
    """Return the least resolution that meets the tolerance, and whose double does so too.

    A specialist is so given the true answer, which abcli must bound without.
    """
    was_close = False
    for k in range(10):
        if (is_close := abs(solver(k) - truth) <= tolerance) and was_close:
            return k - 1
        was_close = is_close
    return None
