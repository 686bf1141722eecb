"""Artificial barriers with mirror reflection."""

from abcli.schemes.base import LIPSCHITZ_ON_THE_DOMAIN, PAPER, Scheme

ABREM = Scheme(
    name="abrem",
    title="Artificial barriers reflected Euler-Maruyama",
    formula="x + f(x) Δt + g(x) ΔW, mirrored into [a + 1/N, b − 1/N]",
    order=0.5,
    proved=False,
    keeps="open domain",
    assumptions=LIPSCHITZ_ON_THE_DOMAIN,
    source=f"{PAPER}, section 4, names it as a possibility",
    choose_when="paths should not pile up on a barrier",
    step="mirror(x + f*dt + noise)",
)
