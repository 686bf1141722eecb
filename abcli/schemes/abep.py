"""Artificial barriers Euler-Peano.

With its coefficients frozen, a step is a Brownian motion with drift, reflected at the barriers.
That is the frozen path of `abcli.kernels.frozen_path`, so this scheme has no step of its own.
"""

from abcli.schemes.base import LIPSCHITZ_ON_THE_DOMAIN, PAPER, Scheme

ABEP = Scheme(
    name="abep",
    title="Artificial barriers Euler-Peano",
    formula="x + f(x) s + g(x) W(s), reflected at a + 1/N and b − 1/N for all s up to Δt",
    order=0.5,
    proved=True,
    keeps="open domain",
    assumptions=LIPSCHITZ_ON_THE_DOMAIN,
    source=f"{PAPER}, section 6; sampled by Lépingle's construction",
    choose_when="an end reflects and the diffusion does not vanish there",
    step=None,
)
