"""Full-truncation Euler.

The state is free to pass an end. The coefficients see its projection, which is also the value
reported. An overshoot is thus paid back later, where clamping would add it to the mean.
"""

from abcli.schemes.base import Scheme

FTE = Scheme(
    name="fte",
    title="Full-truncation Euler",
    formula="z + f(x) Δt + g(x) ΔW for a free state z, where x is z projected onto [a, b]",
    order=0.5,
    proved=False,
    keeps="closed domain",
    assumptions="g vanishes at the ends; the order falls where the solution reaches them",
    source="the usual scheme for the Heston variance, at either end; the paper does not treat it",
    choose_when="the diffusion vanishes like a square root at an end, as in CIR or Wright-Fisher",
    step="x + f*dt + noise",
    reports_projection=True,
)
