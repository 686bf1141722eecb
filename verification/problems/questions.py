"""The questions that several families ask of a law or a passage time."""

from collections.abc import Callable

from verification.oracles import laws
from verification.problems.model import Draw, Questions, Unsuitable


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


def about(state: str, questions: Questions) -> Questions:
    """Named as abcli's warnings name them when there are several states."""
    return {f"{quantity} of {state}": truth for quantity, truth in questions.items()}
