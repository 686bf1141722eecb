"""Steps the law of a birth-death chain through time.

The method is the L-stable, singly diagonally implicit Runge-Kutta method of order 4 from Hairer and
Wanner (Solving Ordinary Differential Equations II, table IV.6.5). Its stability damps a start that
sits on one node, and each stage is one tridiagonal solve.
"""

import numpy as np

from abcli.arrays import Floats

_DIAGONAL = 1 / 4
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
_SHARES = _TABLEAU.sum(axis=1)
# Each stage's right-hand side, as a sum of the law before the step and the earlier stages. No
# product with the generator is formed, since its largest rates would swamp the others.
_EARLIER = np.tril(-_DIAGONAL * np.linalg.inv(_TABLEAU), -1)
_SUMS = [np.append(1 - row.sum(), row[:k]) for k, row in enumerate(_EARLIER)]


def stage_times(times: Floats, early: float) -> Floats:
    """Return the times of all the stages of the steps between these times, in order.

    A step's last stage is read a little `early`, since a coefficient may switch where it ends.
    """
    found = times[:-1, None] + np.diff(times)[:, None] * _SHARES
    found[:, -1] -= np.minimum(early, np.diff(times) / 16)
    return np.asarray(found).ravel()


def stages(law: Floats, times: Floats, up: Floats, down: Floats, killing: Floats) -> Floats:
    """Return the law as [stage, node]. The last stage of each step is the law at its end.

    The rates are [stage, node], or have one row if they do not depend on time.
    """
    from scipy.linalg.lapack import dgtsv  # few commands need it, and it takes long to import

    steps = _DIAGONAL * np.diff(times)[:, None, None]
    shape = (len(steps), STAGES, -1) if len(up) > 1 else (1, 1, -1)
    lower, upper = -steps * up.reshape(shape)[..., :-1], -steps * down.reshape(shape)[..., 1:]
    diagonal = 1 + steps * (up + down + killing).reshape(shape)
    found, rows = np.empty((STAGES * len(steps) + 1, len(law))), np.arange(STAGES) % shape[1]
    found[0] = law
    for step in range(len(steps)):
        own, a, b, c = found[STAGES * step :], lower[step], diagonal[step], upper[step]
        for k, row in enumerate(rows.tolist()):
            # np.dot could go to threads of its own, and its rounding would then depend on them.
            right = np.einsum("i,ij->j", _SUMS[k], own[: k + 1])
            own[k + 1] = dgtsv(a[row], b[row], c[row], right, overwrite_b=True)[3]
    return found[1:]
