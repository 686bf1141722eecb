"""The questions that the solver of the backward equation answers."""

import math

from verification.oracles.backward import Diffusion, Function, Solved
from verification.problems.model import Draw, Questions, Unsuitable
from verification.problems.questions import answerable

_PRECISION = 0.01  # the most error in a truth, as a share of the Monte Carlo half-width


def precise(draw: Draw, found: Solved) -> float:
    if not found.error < _PRECISION * 1.96 * found.spread / math.sqrt(draw.samples):
        raise Unsuitable
    draw.doubt = found.error / abs(found.value)
    return found.value


def of_solver(draw: Draw, solver: Diffusion, state: Function, level: float) -> Questions:
    """The solver has no units: x is `draw.size * state(y)`, and `level` is a value of y."""

    def reached() -> float:
        return answerable(precise(draw, solver.reached(level)))

    def capped_time() -> float:
        reached()
        return draw.time * precise(draw, solver.capped_time(level))

    return {
        "mean": lambda: draw.size * precise(draw, solver.mean(state)),
        "variance": lambda: draw.size**2 * precise(draw, solver.variance(state)),
        "reached[level]": reached,
        "capped_time[level]": capped_time,
    }
