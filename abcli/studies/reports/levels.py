"""The levels behind a mean, as panels of a figure."""

from collections.abc import Iterator, Sequence

import numpy as np

from abcli.estimators.multilevel import Z
from abcli.methods.answers.means import LevelSummary
from abcli.outputs.chart import Curve, Layer, Panel, Slope


def panels(name: str, levels: Sequence[LevelSummary]) -> Iterator[Panel]:
    numbers = [(level.dt, level.mean, level.variance, level.samples) for level in levels]
    dt, mean, variance, samples = np.array(numbers, dtype=float).T
    used = np.array([level.is_used for level in levels])
    gap = np.array([level.term == "gap" for level in levels])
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


def of_grids(name: str, levels: Sequence[LevelSummary]) -> Iterator[Panel]:
    """Yield the panel for a solver's grids, whose gaps should fall as the square of the step."""
    dt, gaps = np.abs([(level.dt, level.mean) for level in levels[1:]]).T
    curve = Curve(dt[gaps > 0], gaps[gaps > 0], "gap to the level before", 1, "markers")
    layers: list[Layer] = [curve, Slope(2.0)] if np.count_nonzero(gaps) > 1 else []
    yield Panel(
        name, layers, note="" if gaps.all() else "zeros are not drawn", y_label="size of the gap"
    )
