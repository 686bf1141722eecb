"""Semi-implicit Euler-Maruyama: solves y - f(y) dt = x + g(x) dW to rounding.

Newton's method runs on all paths at once. A path on which it has not converged, or has found a
root outside the domain, is solved again by bracketing and bisection. NaN reports a failed solve.
"""

import math

from abcli.jit.inline import inline, outline
from abcli.jit.values import negated, where
from abcli.model.reflection import Move, free
from abcli.schemes.base import PAPER, Coefficients, Constants, Scheme, Step

_ROUNDING = 2.0**-51
_MOST_TRIALS = 5000  # enough to halve or double through every exponent of a double


def build(sde: Coefficients) -> Step:
    f, g, df = sde.f, sde.g, sde.df

    def newton(y: float, target: float, t: float, c: Constants) -> float:
        return y - (y - f(y, t, c) * c.dt - target) / (1.0 - df(y, t, c) * c.dt)

    def step(x: float, t: float, dw: float, c: Constants) -> Move:
        target, t = x + g(x, t, c) * dw, t + c.dt
        y = newton(newton(newton(target, target, t, c), target, t, c), target, t, c)
        solved = abs(y - f(y, t, c) * c.dt - target) <= _ROUNDING * (abs(y) + abs(target))
        stable = df(y, t, c) * c.dt < 1.0
        leaves = (c.a < x) & (x < c.b) & ((y <= c.a) | (y >= c.b))
        return free(where(solved & stable & negated(leaves), y, math.nan))

    return step


def build_careful(sde: Coefficients) -> Step:
    f, g = sde.f, sde.g

    @inline
    def residual(y: float, target: float, t: float, c: Constants) -> float:
        return y - f(y, t, c) * c.dt - target

    @outline
    def first_root(near: float, stride: float, target: float, t: float, c: Constants) -> float:
        """The first root met when walking from `near` in strides that double."""
        start = residual(near, target, t, c)
        sign, end = math.copysign(1.0, start), c.b if stride > 0.0 else c.a
        far, bracketed = near, False
        for _ in range(_MOST_TRIALS):
            trial = near + (far - near) / 2 if bracketed else near + stride
            if not bracketed and (near < end <= trial or trial <= end < near):
                # Creep up to the end first: a singular drift has its root just inside.
                inside = end + (near - end) / 256
                trial = trial if inside in (end, near) else inside
            if trial in (near, far) or not math.isfinite(trial):
                break
            value = residual(trial, target, t, c) * sign
            if value > 0.0:
                near, stride = trial, 2 * (trial - near) if trial == near + stride else stride
            elif value <= 0.0:
                far, bracketed = trial, True
            elif bracketed:
                return math.nan
            else:
                stride = (trial - near) / 2  # f is not defined out there
        # A jump of f changes the sign too, but leaves a residual.
        size = abs(far) + abs(target) + abs(start)
        return far if bracketed and abs(residual(far, target, t, c)) <= 1e-9 * size else math.nan

    def step(x: float, t: float, dw: float, c: Constants) -> Move:
        target, t = x + g(x, t, c) * dw, t + c.dt
        start = residual(x, target, t, c)
        if not math.isfinite(start):
            return free(math.nan)
        if start == 0.0:
            return free(x)
        stride = -math.copysign(max(abs(start), _ROUNDING * abs(x)), start)
        y = first_root(x, stride, target, t, c)
        return free(first_root(x, -stride, target, t, c) if math.isnan(y) else y)

    return step


SEM = Scheme(
    name="sem",
    title="Semi-implicit Euler-Maruyama",
    formula="the y with y = x + f(y) Δt + g(x) ΔW",
    order=0.5,
    proved=True,
    keeps="nothing",
    assumptions="f one-sided Lipschitz and of polynomial growth, g Lipschitz, on the whole line",
    source=f"{PAPER}, section 7",
    choose_when="the drift is stiff, or singular at an end",
    not_for_systems="its implicit equation is solved for one state alone",
    step=build,
    careful_step=build_careful,
    damping="implicit",
)
