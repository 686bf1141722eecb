"""Tamed Euler."""

from abcli.jit.values import sqrt
from abcli.model.reflection import Move, free
from abcli.schemes.base import PAPER, Coefficients, Constants, Scheme, Step


def build(sde: Coefficients) -> Step:
    f, g = sde.f, sde.g

    def step(x: float, t: float, dw: float, c: Constants) -> Move:
        drift, diffusion = f(x, t, c), g(x, t, c)
        taming = 1.0 + (abs(drift) + diffusion * diffusion) * (1.0 / sqrt(c.steps))
        return free(x + (drift * c.dt + diffusion * dw) / taming)

    return step


TE = Scheme(
    name="te",
    title="Tamed Euler",
    formula="x + (f(x) Δt + g(x) ΔW) / (1 + (abs(f(x)) + g(x)²) / √M)",
    order=0.5,
    proved=True,
    keeps="nothing",
    assumptions="f and g monotone and of polynomial growth on the whole line",
    source=f"{PAPER}, section 7",
    choose_when="the domain is the whole line and the coefficients grow faster than x",
    not_for_systems="its taming is defined for one state and one motion",
    step=build,
    damping="tamed",
)
