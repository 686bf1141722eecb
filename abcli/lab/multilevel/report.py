"""The levels behind an answer, as rows and as panels, and the advice when it is unresolved."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from abcli.estimators.multilevel import Z
from abcli.lab.flaws import Flaw
from abcli.lab.keys import Tolerance
from abcli.lab.multilevel.search import Answer, Obstacle
from abcli.lab.settings import Settings
from abcli.model.time_change import TimeChange
from abcli.outputs.chart import Curve, Panel
from abcli.outputs.table import Cell

LEVEL_COLUMNS = ("quantity", "dt", "term", "mean", "variance", "samples", "used")
_ROOM = 1.5  # in a tolerance that is advised, since another run has other noise


def level_rows(settings: Settings, answer: Answer) -> Iterator[tuple[Cell, ...]]:
    for level, paired in [(answer.base, False), *((k, True) for k in sorted(answer.levels.gaps))]:
        count, mean, m2 = answer.levels.sums((level, paired))[:3].tolist()
        term, dt = "gap" if paired else "base", settings.dt(2**level)
        used = "yes" if not paired or answer.base < level <= answer.finest else "no"
        yield answer.name, dt, term, mean, m2 / (count - 1), int(count), used


def panels(name: str, rows: Sequence[tuple[Cell, ...]]) -> Iterator[Panel]:
    """The base's row comes first."""
    dt, mean, variance, samples = np.array([(r[1], *r[3:6]) for r in rows], dtype=float).T
    used = np.array([row[-1] == "yes" for row in rows])
    gap = np.arange(len(rows)) > 0
    margin = Z * np.sqrt(variance / samples)
    for label, y in (
        ("size of the mean", np.abs(mean)),
        ("variance", variance),
        ("samples", samples),
    ):
        curves = []
        for style, (kind, among) in enumerate(
            (
                ("base level", ~gap),
                ("gap to the level before", gap & used),
                ("gap, for the bias or in the trial", gap & ~used),
            )
        ):
            own = among & (y > 0)  # the axes are logarithmic
            bars = (
                label.endswith("mean") and np.count_nonzero(y) > 1
            )  # a lone bar leaves no x range
            low, high = (
                (np.maximum(y - margin, y / 10)[own], (y + margin)[own]) if bars else (None, None)
            )
            if own.any():
                curves.append(Curve(dt[own], y[own], kind, style, "markers", low, high))
        yield Panel(name, curves, note="" if y.all() else "zeros are not drawn", y_label=label)


def method(answer: Answer) -> str:
    if answer.base == answer.finest:
        return f"on one level of {2**answer.finest:,} steps, since more would gain nothing"
    count = answer.finest - answer.base + 1
    return f"on {count} levels, from {2**answer.base:,} to {2**answer.finest:,} steps"


def uneven_steps(change: TimeChange, label: str) -> str:
    times = f"{len(change.knots) - 2} time{'s' * (len(change.knots) > 3)}"
    return (
        f"{label}{': ' * bool(label)}The steps are uneven, to land on {times} at which a formula "
        "switches or has a pulse. dt is their mean."
    )


def flaw(
    answer: Answer, answers: Sequence[Answer], tolerance: Tolerance, sets: int, most_work: int
) -> Flaw:
    """Return why an answer is unresolved, and what to do."""
    if answer.flaw:
        return answer.flaw
    assert answer.obstacle is not None
    return Flaw(answer.obstacle.value, _remedy(answer, answers, tolerance, sets, most_work))


def _remedy(
    answer: Answer, answers: Sequence[Answer], tolerance: Tolerance, sets: int, most_work: int
) -> str:
    """The settings are shared, so they must serve all the `answers`, of all the `sets`."""
    if answer.obstacle is Obstacle.POLE:
        return "See `abcli check`."
    if answer.obstacle is Obstacle.GROWING:
        return "See `abcli check`. A larger `max_work` tries finer steps."
    if answer.obstacle in (Obstacle.CONSTANT, Obstacle.FEW):
        cap = " If a tail is heavy, cap the quantity with min()." * (
            answer.obstacle is Obstacle.FEW
        )
        return (
            f"Ask for a quantity that more paths bear on.{cap} A larger `max_work` looks further."
        )
    short = [a for a in answers if a.obstacle in (Obstacle.WORK, Obstacle.SLOW, Obstacle.ZERO)]
    if not tolerance.percent:
        looser = f"{_ROOM * max(a.width for a in short):.2g}"
    elif all(2 * a.width < abs(a.value) for a in short):
        looser = f"{100 * _ROOM * max(a.width / (abs(a.value) - a.width) for a in short):.2g}%"
    else:
        widest = max(a.width for a in answers if math.isfinite(a.width))
        return f"Set a size, such as `tolerance: {_ROOM * widest:.2g}`."
    needed = 2 * sets * max(a.needed for a in short)
    more = f"`max_work: 1e{math.ceil(math.log10(needed))}`, or " if needed <= most_work else ""
    return f"Set {more}`tolerance: {looser}`."
