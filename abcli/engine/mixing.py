"""Correlated motions from independent ones, as dW = L dZ."""

from collections.abc import Sequence

from abcli.arrays import Floats
from abcli.engine.group import Group

Pattern = tuple[tuple[int, ...], ...]  # for each row of L, the columns that are not 0


def pattern_of(mixing: Floats) -> Pattern:
    return tuple(tuple(row.nonzero()[0].tolist()) for row in mixing)


def weights_of(mixing: Floats) -> list[float]:
    return list(mixing[mixing != 0].tolist())


def mixed(group: Group, row: int, pattern: Pattern, weights: Sequence[float]) -> list[float]:
    """Each motion's increment."""
    own, found = iter(weights), []
    for columns in pattern:
        first, *rest = (next(own) * group.increment(z, row) for z in columns)
        found.append(sum(rest, first))
    return found
