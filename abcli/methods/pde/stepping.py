"""Steps the law of a birth-death chain through time.

The method is the L-stable, singly diagonally implicit Runge-Kutta method of order 4 from Hairer and
Wanner (Solving Ordinary Differential Equations II, table IV.6.5). Its stability damps a start that
sits on one node, and each stage is one tridiagonal solve.
"""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from abcli.arrays import Floats

DIAGONAL = 1 / 4
_TABLEAU = np.array(
    [
        [1 / 4, 0, 0, 0, 0],
        [1 / 2, 1 / 4, 0, 0, 0],
        [17 / 50, -1 / 25, 1 / 4, 0, 0],
        [371 / 1360, -137 / 2720, 15 / 544, 1 / 4, 0],
        [25 / 24, -49 / 48, 125 / 16, -85 / 12, 1 / 4],
    ]
)
STAGES = len(_TABLEAU)
WEIGHTS = _TABLEAU[-1]  # with which the stages integrate over a step
SHARES = _TABLEAU.sum(axis=1)
# Each stage's right-hand side, as a sum of the law before the step and the earlier stages. No
# product with the generator is formed, since its largest rates would swamp the others.
_EARLIER = np.tril(-DIAGONAL * np.linalg.inv(_TABLEAU), -1)
SUMS = [np.append(1 - row.sum(), row[:k]) for k, row in enumerate(_EARLIER)]


# This takes a stage's number, its step's first and last time, its right-hand side and a solver.
Stage = Callable[[int, Sequence[float], Floats, Callable[[Floats], Floats]], Floats]


def stage_times(times: Floats, early: float) -> Floats:
    """Return the times of all the stages of the steps between these times, in order.

    A step's last stage is read a little `early`, since a coefficient may switch where it ends.
    """
    found = times[:-1, None] + np.diff(times)[:, None] * SHARES
    found[:, -1] -= np.minimum(early, np.diff(times) / 16)
    return np.asarray(found).ravel()


def stages(
    law: Floats,
    times: Floats,
    up: Floats,
    down: Floats,
    killing: Floats,
    stage: Stage | None = None,
) -> Floats:
    """Return the law as [stage, node]. The last stage of each step is the law at its end.

    The rates are [stage, node], or have one row if they do not depend on time. A `stage` function
    takes the place of the plain solve, where mass also moves other than to a neighbour.
    """
    from scipy.linalg.lapack import dgtsv  # few commands need it, and it takes long to import

    def solve(a: Floats, b: Floats, c: Floats, right: Floats) -> Floats:
        solution: Floats = dgtsv(a, b, c, right, overwrite_b=True)[3]
        return solution

    steps = DIAGONAL * np.diff(times)[:, None, None]
    shape = (len(steps), STAGES, -1) if len(up) > 1 else (1, 1, -1)
    lower, upper = -steps * up.reshape(shape)[..., :-1], -steps * down.reshape(shape)[..., 1:]
    diagonal = 1 + steps * (up + down + killing).reshape(shape)
    found, rows = np.empty((STAGES * len(steps) + 1, len(law))), np.arange(STAGES) % shape[1]
    found[0] = law
    for step in range(len(steps)):
        own, a, b, c = found[STAGES * step :], lower[step], diagonal[step], upper[step]
        for k, row in enumerate(rows.tolist()):
            # np.dot could go to threads of its own, and its rounding would then depend on them.
            right = np.einsum("i,ij->j", SUMS[k], own[: k + 1])
            if stage:
                span = times[step : step + 2].tolist()
                own[k + 1] = stage(k, span, right, partial(solve, a[row], b[row], c[row]))
            else:
                own[k + 1] = solve(a[row], b[row], c[row], right)
    return found[1:]
