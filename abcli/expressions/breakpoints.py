"""The points on which a grid needs nodes, if formulas are to be smooth between the nodes."""

from collections.abc import Collection, Iterator, Mapping, Sequence

import numpy as np

from abcli.arrays import Floats
from abcli.expressions.derivatives import derivative, has_kink
from abcli.expressions.features import Features, table_knots
from abcli.expressions.tree import COMPARISONS, Call, Expression, Lookup, Number, names_in, nodes_in

_FEW_CELLS = 4  # of the grid that is given, beyond which it resolves a peak itself
_LONE = 3  # of a peak's widths, between it and each end of the grid
_JUMPS = (*COMPARISONS, "sign")
_KINKS = "min", "max", "abs"
_PLAIN = (*_JUMPS, *_KINKS, "where", "+", "-", "*", "neg", "sin", "cos")


def _reading(trees: Sequence[Expression], variable: str) -> Iterator[Call]:
    return (n for n in nodes_in(*trees) if isinstance(n, Call) and variable in names_in(n))


def _can_be_steep(node: Call, variable: str) -> bool:
    base, last = node.arguments[0], node.arguments[-1]
    if node.operation == "sqrt" or (
        node.operation == "^" and isinstance(last, Number) and last.value >= 0
    ):
        return has_kink(base)  # where a root would have a cusp
    if node.operation == "/":
        return variable in names_in(last)
    return node.operation not in _PLAIN and not isinstance(node.operation, Lookup)


def jumps_in(trees: Sequence[Expression], variable: str) -> list[Collection[str]]:
    """Return the names in each comparison that reads the variable, and so can make a jump."""
    return [names_in(node) for node in _reading(trees, variable) if node.operation in _JUMPS]


def breakpoints(
    trees: Sequence[Expression],
    variable: str,
    known: Mapping[str, float],
    held: Mapping[str, float],
    grid: Floats,
) -> Floats:
    """Return the jumps and kinks within the grid's span, and points across pulses and steep steps.

    The names that are `known` or `held` are as for `Features`.
    """
    calls, span = list(_reading(trees, variable)), (float(grid[0]), float(grid[-1]))
    tests: list[Expression] = [node for node in calls if node.operation in _JUMPS]
    for node in (node for node in calls if node.operation in _KINKS):
        tests.append(node.arguments[0] > (0.0 if node.operation == "abs" else node.arguments[1]))
    found = [np.zeros(0)]
    if tests:
        found.append(Features(tests, variable, known, span, held, grid).switches)
    for node in calls:
        if isinstance(table := node.operation, Lookup):
            found.append(table_knots(node, variable, known) + (table.knots - table.times))
    if steep := [node for node in calls if _can_be_steep(node, variable)]:
        slopes = [derivative(node, variable) for node in steep]
        peaks = Features([*steep, *slopes], variable, known, span, held, grid).peaks(span)
        for peak in peaks:
            cell = np.diff(grid)[grid[1:-1].searchsorted(peak.centre)]
            # The grid may be fine at the top of a lone peak, and yet step over its flanks.
            is_lone = _LONE * peak.width < min(peak.centre - span[0], span[1] - peak.centre)
            if is_lone or peak.width < _FEW_CELLS * cell:
                found.append(np.array([peak.centre, *peak.cuts()]))
    points = np.unique(np.concatenate(found))
    return points[(span[0] < points) & (points < span[1])]
