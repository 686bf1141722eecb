"""Projected Euler-Maruyama: the step of ABEM, with the barriers on the ends themselves."""

from abcli.schemes.abem import ABEM
from abcli.schemes.base import LIPSCHITZ_ON_THE_DOMAIN, PAPER, Scheme

PEM = Scheme(
    name="pem",
    title="Projected Euler-Maruyama",
    formula="x + f(x) Δt + g(x) ΔW, projected onto [a, b]",
    order=0.5,
    proved=True,
    keeps="closed domain",
    assumptions=LIPSCHITZ_ON_THE_DOMAIN,
    source=f"{PAPER}, section 5",
    choose_when="you want to see what clamping does: it sticks where f and g vanish",
    step=ABEM.step,
)
