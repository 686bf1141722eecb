"""First passage of recorded paths to a level, counting crossings between grid points."""

import math

from abcli.arrays import Floats
from abcli.engine.bridge import excursion
from abcli.model.reflection import within_reach


def mark_passages(
    arrival: Floats,
    inward: Floats,
    x: Floats,
    g: Floats,
    level: float,
    dt: float,
    seed: int,
    first_path: int,
    first_step: int,
) -> None:
    """Set `arrival` to the number of the step that reaches `level`, where it is still infinite.

    Row 0 of x is the state at `first_step`, and g is the diffusion there. `inward` is 1 for paths
    that started above the level and -1 for those below.
    """
    for row in range(len(x) - 1):
        step = first_step + row
        for i in range(len(arrival)):
            before, after, scale = x[row, i], x[row + 1, i], g[row, i] * math.sqrt(dt)
            crossed = inward[i] * (after - level) <= 0.0
            near = crossed | within_reach(before, after, scale * scale, level)
            if near & (arrival[i] == math.inf):
                draw = (seed, first_path + i, step)
                dip = excursion(after - before, scale, inward[i], draw, 1)
                if crossed or inward[i] * (before - level) + dip <= 0.0:
                    arrival[i] = step + 1
