"""Timing that takes turns, so that a slow spell of the machine falls on every contestant."""

import statistics
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

from abcli.cli import display
from abcli.outputs.table import View

ROUNDS = 7
PATIENCE_SECONDS = 15  # a contestant that has used this much sits out the remaining rounds

Task = Callable[[], object]


@dataclass(frozen=True)
class Timing:
    seconds: list[float]
    answer: object

    @property
    def median(self) -> float:
        return statistics.median(self.seconds)

    @property
    def cells(self) -> list[str]:
        spread = f"{min(self.seconds):.3g} to {max(self.seconds):.3g}"
        return [f"{self.median:.3g}", spread, str(len(self.seconds))]


HEADER = ["median s", "range", "runs"]


def timed(task: Task) -> tuple[float, object]:
    began = time.perf_counter()
    answer = task()
    return time.perf_counter() - began, answer


def in_turns(
    tasks: Mapping[str, Task], rounds: int = ROUNDS, patience: float = PATIENCE_SECONDS
) -> dict[str, Timing]:
    seconds: dict[str, list[float]] = {name: [] for name in tasks}
    answers = {}
    for _ in range(rounds):
        for name, task in tasks.items():
            if sum(seconds[name]) < patience:
                spent, answers[name] = timed(task)
                seconds[name].append(spent)
    return {name: Timing(seconds[name], answers[name]) for name in tasks}


def show(title: str, header: Sequence[str], rows: Sequence[Sequence[str]], *notes: str) -> None:
    display.show(View(title, header, rows, notes))
