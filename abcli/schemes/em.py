"""Euler-Maruyama."""

from abcli.schemes.base import LIPSCHITZ_ON_THE_LINE, PAPER, Scheme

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
    step="x + f*dt + noise",
)
