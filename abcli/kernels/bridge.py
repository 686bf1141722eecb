"""Formulas for the Brownian bridge that joins two grid points when the coefficients are frozen.

A bridge begins at a distance `gap` from a level, and its end is further away by `w`. It crosses
the level with probability exp(-z), where z = 2 gap (gap + w) / variance.
"""

from abcli.expressions.logic import where
from abcli.expressions.tree import Expression, Term, call
from abcli.kernels import names
from abcli.kernels.program import UNIFORM
from abcli.noise.philox import APART

# Events less likely than exp(-36) = 2.3e-16 are taken not to happen.
NEGLIGIBLE = 36.0


def reach(variance: Expression) -> Expression:
    """Return the product of the gaps before and after, beyond which a crossing is negligible."""
    return (NEGLIGIBLE / 2) * variance


def draw_index(state: int) -> Expression:
    """Return the index of a state's draws, which every scheme and step size takes alike."""
    return names.SUBSTEP + float(state * APART) if state else names.SUBSTEP


def uniform_for(state: int, spread: Expression, inward: Term) -> Expression:
    """Return the draw for the extreme towards a level, from which `inward` points away.

    The sign of `spread`, which is that of the diffusion, decides the extreme of W that is meant.
    """
    return call(UNIFORM, draw_index(state), spread * inward > 0.0)


def may_cross(gap: Expression, w: Expression, variance: Expression, u: Expression) -> Expression:
    """Say whether u < exp(-z) can hold, without an exponential. A NaN counts as yes.

    Three terms of the series of exp(z / 8), raised to the 8th power, are a close lower bound.
    """
    eighth = gap * (gap + w) / (4.0 * variance)
    bound = call("^", 1.0 + eighth * (1.0 + 0.5 * eighth), 8)
    return ~((gap > 0.0) & (eighth > 0.0) & (u * bound > 1.001))


def bridge_minimum(w: Expression, variance: Expression, u: Expression) -> Expression:
    """Return the minimum of a bridge from 0 to w, by inverting its law at the uniform u."""
    return (w - call("sqrt", w * w - 2.0 * variance * call("log", u))) / 2


def may_touch_both(w: Expression, variance: Expression, width: Expression) -> Expression:
    """Say whether a bridge can span `width`, by the bound 2 exp(-(width² - w²) / 2 variance)."""
    return ~(width * width - w * w >= 2.0 * NEGLIGIBLE * variance)


def way_inward(x: Expression, w: Expression, lo: Term, hi: Term) -> Expression:
    """Return 1 if the middle of a step from x to x + w is nearer to lo than to hi, or else -1."""
    middle = x + w / 2
    return where(middle - lo < hi - middle, 1.0, -1.0)
