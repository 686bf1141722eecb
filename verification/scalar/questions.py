"""The questions that several families ask of a law, a passage time or the solver."""

import math
from collections.abc import Callable

from verification.oracles import laws
from verification.oracles.backward import Diffusion, Function, Solved
from verification.scalar.model import Draw, Questions, Unsuitable

_PRECISION = 0.01  # the most error in a truth, as a share of the Monte Carlo half-width


def answerable(share: float) -> float:
    if not 0.03 < share < 0.97:
        raise Unsuitable
    return share


def of_law(draw: Draw, law: laws.Law) -> Questions:
    percent = draw.choice((5, 25, 50, 75, 95))
    quantile = f"q{percent:02}"
    return {"mean": law.mean, "variance": law.var, quantile: lambda: law.ppf(percent / 100)}


def of_passage(arrived: Callable[[float], float], end_time: float, target: str) -> Questions:
    """From the share arrived by each time, at `lower` or at `level`."""

    def capped_time() -> float:
        answerable(arrived(end_time))
        return laws.integral(lambda t: 1 - arrived(t), end_time)

    name = "reached[level]" if target == "level" else f"absorbed_{target}"
    return {name: lambda: answerable(arrived(end_time)), f"capped_time[{target}]": capped_time}


def precise(draw: Draw, found: Solved) -> float:
    if not found.error < _PRECISION * 1.96 * found.spread / math.sqrt(draw.samples):
        raise Unsuitable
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
