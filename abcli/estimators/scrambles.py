"""What independent scrambles of Sobol' points show of the variance of their common mean."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from abcli.arrays import Floats
from abcli.estimators.intervals import critical_value
from abcli.estimators.multilevel import Z
from abcli.noise.sobol import SCRAMBLES
from abcli.thresholds import SCRAMBLES_MARGIN

_LEADING_BITS = 3


def round_count(paths: int, rounding: Callable[[float], int]) -> int:
    """Return a number of paths whose points make up at most three whole nets in each scramble."""
    unit = max(SCRAMBLES, 1 << max(0, paths.bit_length() - _LEADING_BITS))
    return unit * rounding(paths / unit)


@dataclass(frozen=True)
class Scrambles:
    """The `sums` of some quantities as [quantity, scramble], over so many `paths` in all."""

    sums: Floats
    paths: float
    savings: Floats  # the variance of each mean, as a share of that from independent paths

    @classmethod
    def of(cls, more: Floats, moments: Floats, before: "Scrambles | None") -> "Scrambles":
        """Return the state after further sums. `moments` are those of all the paths so far."""
        sums, paths = more + before.sums if before else more, float(moments[0, 0])
        widening = SCRAMBLES_MARGIN * (critical_value(SCRAMBLES) / Z) ** 2
        with np.errstate(all="ignore"):
            seen = sums.var(axis=1, ddof=1) * SCRAMBLES / moments[:, 2]
        # A variance that falls faster than 1/n² is taken to be small by chance.
        least = before.savings * before.paths / paths if before else 0.0
        savings = np.clip(widening * np.nan_to_num(seen, nan=1.0), least, SCRAMBLES_MARGIN)
        return cls(sums, paths, savings)
