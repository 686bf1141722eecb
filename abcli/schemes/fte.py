"""Full-truncation Euler.

The state is free to pass an end. The coefficients see its projection, which is also the value
reported. An overshoot is thus paid back later, where clamping would add it to the mean.
"""

from abcli.model.reflection import Move, project
from abcli.schemes.base import Coefficients, Constants, Scheme, Step, euler_step


def build(sde: Coefficients) -> Step:
    euler = euler_step(sde)

    def step(x: float, t: float, dw: float, c: Constants) -> Move:
        seen = project(x, c.lo, c.hi)[0]
        y = euler(seen, t, dw, c) + (x - seen)
        _, below, above = project(y, c.lo, c.hi)
        return y, below, above

    return step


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
    step=build,
    reports_projection=True,
)
