"""Artificial barriers Euler-Maruyama."""

from abcli.schemes.base import LIPSCHITZ_ON_THE_DOMAIN, PAPER, Scheme

ABEM = Scheme(
    name="abem",
    title="Artificial barriers Euler-Maruyama",
    formula="x + f(x) Δt + g(x) ΔW, projected onto [a + 1/N, b − 1/N]",
    order=0.5,
    proved=True,
    keeps="open domain",
    assumptions=LIPSCHITZ_ON_THE_DOMAIN,
    source=f"{PAPER}, section 5",
    choose_when="the solution cannot reach its ends and the paths must not either",
    step="project(x + f*dt + noise)",
)
