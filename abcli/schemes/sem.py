"""Semi-implicit Euler-Maruyama: solves y - f(y) dt = x + g(x) dW to rounding.

Newton's method runs on all paths at once. A path on which it has not converged, or has found a
root outside the domain, is solved again by bracketing and bisection. NaN reports a failed solve.
"""

import math

from abcli.jit.control import Cell, as_long_as, loop, when
from abcli.jit.values import copysign, greater, is_finite, is_nan, negated, where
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


def _toward(end: float, y: float, trial: float) -> float:
    """Creep up to the end before passing it: a singular drift has its root just inside."""
    passes = (y < end) & (end <= trial) | (trial <= end) & (end < y)
    inside = end + (y - end) / 256
    return where(passes & (inside != end) & (inside != y), inside, trial)


def build_careful(sde: Coefficients) -> Step:
    f, g = sde.f, sde.g

    def residual(y: float, target: float, t: float, c: Constants) -> float:
        return y - f(y, t, c) * c.dt - target

    def first_root(
        origin: float, first_stride: float, target: float, t: float, c: Constants
    ) -> float:
        """The first root met when walking from `origin` in strides that double."""
        start = residual(origin, target, t, c)
        sign, end = copysign(1.0, start), where(first_stride > 0.0, c.b, c.a)
        near, far, stride = Cell(origin), Cell(origin), Cell(first_stride)
        bracketed, trials = Cell(False), Cell(_MOST_TRIALS)
        with as_long_as(lambda: trials.value > 0):
            y, halves = near.value, bracketed.value
            trial = where(halves, y + (far.value - y) / 2, _toward(end, y, y + stride.value))
            moves = (trial != y) & (trial != far.value) & is_finite(trial)
            trials.value = where(moves, trials.value - 1, 0)
            with when(moves):
                value = residual(trial, target, t, c) * sign
                with when(value > 0.0):
                    whole = trial == y + stride.value
                    near.value, stride.value = trial, where(whole, 2 * (trial - y), stride.value)
                with when(value <= 0.0):
                    far.value, bracketed.value = trial, True
                with when(is_nan(value)):  # f is not defined out there
                    stride.value, bracketed.value = (trial - y) / 2, False
                    trials.value = where(halves, 0, trials.value)
        # A jump of f changes the sign too, but leaves a residual.
        root: float = far.value
        solved = abs(residual(root, target, t, c)) <= 1e-9 * (abs(root) + abs(target) + abs(start))
        return where(bracketed.value & solved, root, math.nan)

    def step(x: float, t: float, dw: float, c: Constants) -> Move:
        target, t = x + g(x, t, c) * dw, t + c.dt
        start = residual(x, target, t, c)
        y = Cell(where(start == 0.0, x, math.nan))
        stride = -copysign(greater(abs(start), _ROUNDING * abs(x)), start)
        for attempt in loop(0, 2):
            with when(is_finite(start) & is_nan(y.value)):
                y.value = first_root(x, where(attempt == 0, stride, -stride), target, t, c)
        return free(y.value)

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
