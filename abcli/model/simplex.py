"""States that are at least 0, and whose sum is a total or at most that."""

from dataclasses import dataclass

from abcli.expressions.tree import Expression

SAME_SUM = 1e-12  # the share of the total by which rounding may move a sum


@dataclass(frozen=True)
class Simplex:
    """Each of the `states` also has the interval from 0 to the `total` as its own domain.

    A face on which a state's drift and noise vanish keeps the state at 0 once it is there. Where
    paths can reach such a face, it is also declared an absorbing end of that state.
    """

    states: tuple[int, ...]
    total: Expression
    is_conserved: bool = False  # if it is not, the sum is at most the total
    kept_at_zero: tuple[int, ...] = ()  # the states that have such a face
    absorbs_the_sum: bool = False  # whether the sum can reach the total, and then stays there
