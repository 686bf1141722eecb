"""Faults in dates, jumps, events and a simplex get a message with the cause and the remedy."""

import re

import pytest
from support import at_end, run

import abcli
from abcli.spec.experiment import load

X = {"dX": "dW"}
PAIR = {"dA": "sqrt(A*B) dW", "dB": "-sqrt(A*B) dW"}


def observable(text, **more):
    return {"sde": X, "observables": {"q": text}, **more}


def jump(side="J dN", **fields):
    return {"sde": {"dX": side, "jumps": {"N": {"rate": 1, "J": {"normal": [0, 1]}} | fields}}}


def event(**fields):
    return {"sde": X | {"domain": [-5, 5], "events": {"e": fields}}}


def simplex(a=0.5, b=0.5, **domain):
    return {"sde": PAIR | {"domain": {"simplex": ["A", "B"]} | domain}, "x0": {"A": a, "B": b}}


FAULTS = [
    (observable("average(X, monthly)"), "no dates are called 'monthly'. Add `dates:"),
    (observable("sum(X, montly)", dates={"monthly": 1}), "Did you mean"),
    (observable("average(X)"), "Write average(FORMULA, NAME)"),
    (observable("X - previous(X)"), "only in a formula over dates"),
    (observable("sum(integral(previous(X)), d)", dates={"d": 1}), "only in a formula over dates"),
    (observable("X(2)"), "the date 2 is outside the run, from 0 to 1. Remove it, or raise T"),
    (observable("X(1 - X)"), "For a product, write X * (...)"),
    (observable("X(s)", s=[0.1, 0.2]), "a date cannot be swept"),
    (observable("sum(X, d)", dates={"d": {"every": 2}}), "no date falls by T = 1"),
    (observable("sum(X, d)", dates={"d": {"every": 1e-5}}), "the limit is 10,000"),
    (observable("sum(X, d)", dates={"d": {"every": 0}}), "Give one above 0"),
    (observable("count(N)"), "no jump or event is called 'N'"),
    ({"sde": {"dX": "sum(X, d) dt"}}, "sum() is a function of the path"),
    ({"sde": {"dX": "dW + X dN"}}, "give N a rate"),
    (jump(rate=-1), "its rate is -1"),
    (jump(J=2), "a jump has only laws"),
    (jump(J={"exponential": -1}), "the mean is -1"),
    (jump("J dt + dN"), "J is drawn at each jump of N"),
    (jump() | {"J": 1}, "J is also a state or a parameter"),
    ({"sde": {"dX": "dN", "jumps": {"N": {}}}}, "`rate` is missing"),
    ({"sde": {"dX": "dW", "jumps": {"X": {"rate": 1}}}}, "dX already has a meaning"),
    (event(when="X >= 1"), "it does nothing"),
    (event(set={"X": 0}), "either `when` or `at`"),
    (event(when="X == 1", stop=True), "expected one comparison"),
    (event(when="X >= 1", set={"X": 2}), "it would fire without end"),
    (event(when="X > 1", set={"X": 1}), "it would fire without end"),
    (event(when="t > 0.5", set={"X": 1}), "it would fire without end"),
    (event(when="X >= 1", set={"Y": 0}), "'Y' is not a state"),
    (event(when="X >= 1", set={"X": -9}), "outside the domain"),
    (event(when="X >= 1", set={"X": 0}, hold=-1), "its `hold` is -1"),
    (event(at="X", set={"X": 0}), "no dates are called 'X'"),
    (event(at=0.5, set={"X": 0}) | {"studies": "stationary"}, "it has no stationary law"),
    (simplex(b=0.4), "A(0) + B(0) is 0.9"),
    (simplex(a="uniform"), "Give fixed starts that add up"),
    (simplex(simplex=["A"]), "two states or more"),
    (simplex(simplex=["A", "C"]), "'C' is not a state"),
    (simplex(A=[0, 1]), "A is in the simplex"),
    (simplex() | {"schemes": "logem"}, "On a simplex, use abem or fte"),
]


@pytest.mark.parametrize(("spec", "message"), FAULTS, ids=[message for _, message in FAULTS])
def test_a_fault_is_named(spec, message):
    with pytest.raises(abcli.SpecError, match=re.escape(message)):
        load({"x0": 0, "dt": 0.1, "studies": "statistics"} | spec)


def test_parameters_keep_the_names_of_new_keys_and_functions():
    parameters = {"dates": 1, "sum": 2, "count": "3 + 0*t", "previous": 4, "dN": 5}
    spec = {"sde": {"dX": "(dates + sum + count(t) + previous + dN) dt"}, "X0": 0, **parameters}
    tables = run(spec, dt=0.5, samples=2, step_check=False, studies="statistics")
    assert at_end(tables, "mean")["value"] == 15
