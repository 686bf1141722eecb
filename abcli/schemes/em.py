"""Euler-Maruyama."""

from abcli.model.reflection import Move, free
from abcli.schemes.base import (
    LIPSCHITZ_ON_THE_LINE,
    PAPER,
    Coefficients,
    Constants,
    Scheme,
    Step,
    euler_step,
)


def build(sde: Coefficients) -> Step:
    euler = euler_step(sde)

    def step(x: float, t: float, dw: float, c: Constants) -> Move:
        return free(euler(x, t, dw, c))

    return step


EM = Scheme(
    name="em",
    title="Euler-Maruyama",
    formula="x + f(x) Δt + g(x) ΔW",
    order=0.5,
    proved=True,
    keeps="nothing",
    assumptions=LIPSCHITZ_ON_THE_LINE,
    source=f"{PAPER}, section 7",
    choose_when="the domain is the whole line, or you want a baseline",
    step=build,
)
