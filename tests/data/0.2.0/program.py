"""A user's program, written against 0.2.0. `results()` gives plain data."""

import abcli


def results():
    pair = abcli.SDE.from_equations(
        {"S": "r*S dt + sqrt(V)*S dW1", "V": "2*(0.04 - V) dt + 0.3*sqrt(V) dW2"},
        domain={"S": [0, "inf"], "V": [0, "inf"]},
        correlation={"W1 W2": -0.7},
        parameters={"r": 0.03},
    )
    paths = abcli.simulate(
        pair,
        x0={"S": 100, "V": 0.04},
        t0=1,
        T=2,
        dt=0.25,
        scheme={"S": "abem", "V": "fte"},
        samples=2,
        generator="xoshiro",
    )
    return {
        "SDE": [list(pair.states), list(pair.motions), {k: str(v) for k, v in pair.domain.items()}],
        "simulate": [paths.t.tolist(), paths.x.tolist()],
    }
