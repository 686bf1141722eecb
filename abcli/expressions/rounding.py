"""An expression's value with a bound on its rounding error, to tell zero from small in any unit."""

from collections.abc import Mapping

import numpy as np

from abcli.arrays import Floats
from abcli.expressions.tree import COMPARISONS, Call, Expression, evaluate, fold, operate

_UNIT = 2.0**-50  # some ulps, since the bound is of first order


def with_error(tree: Expression, values: Mapping[str, float | Floats]) -> tuple[Floats, Floats]:
    """Each operation rounds, and passes on what the errors of its arguments would change."""

    def visit(node: Expression, below: list[tuple[Floats, Floats]]) -> tuple[Floats, Floats]:
        if not isinstance(node, Call):
            value = evaluate(node, values)
            return value, _UNIT * np.abs(value)
        arguments = [value for value, _ in below]
        value = operate(node.operation, arguments)
        if node.operation in COMPARISONS:
            return value, np.zeros(())
        error = _UNIT * np.abs(value)
        for k, (argument, doubt) in enumerate(below):
            moved = operate(node.operation, [*arguments[:k], argument + doubt, *arguments[k + 1 :]])
            error = error + np.fmax(np.abs(moved - value), 0.0)
        return value, error

    with np.errstate(all="ignore"):
        return fold(tree, visit)
