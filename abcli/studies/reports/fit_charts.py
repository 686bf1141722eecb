"""The figures of a fit: the data against the fitted model, and whether it fits at all."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy import special

from abcli.expressions.notation import symbol
from abcli.expressions.tree import plain
from abcli.methods.answers.fits import Densities, Fitted, Matched, Predictions
from abcli.model.domain import SIDES
from abcli.outputs.chart import MOST_PANELS, Band, Bars, Chart, Curve, HorizontalLine, Layer, Panel
from abcli.outputs.text import joined
from abcli.problem.data import Data
from abcli.problem.settings import Settings
from abcli.studies.labels import T_AXIS, state_axis

_MOST_SERIES, _MOST_CONDITIONS = 5, 6
_BINS = 40


def _of_series(settings: Settings, data: Data, found: Predictions) -> Iterator[Panel]:
    t, x = data.columns["t"], data.columns["x"]
    series, layers = data.columns.get("series", 0 * t), list[Layer]()
    for number in (numbers := np.unique(series))[:_MOST_SERIES]:
        own, label = series[found.rows] == number, "5% to 95%, given the value before"
        layers.append(
            Band(t[found.rows[own]], found.band[0, own], found.band[1, own], label, 0, 0.35)
        )
        layers.append(
            Curve(
                t[series == number], x[series == number], "data", 1, "line", width=1.0, solid=True
            )
        )
    title = (
        f"the first {_MOST_SERIES} series"
        if len(numbers) > _MOST_SERIES
        else "the data and the fitted law"
    )
    yield Panel(title, layers, x_label=T_AXIS, y_label=state_axis(settings.states[0]))
    residuals = np.sort(found.residuals[np.isfinite(found.residuals)])
    normal = special.ndtri((np.arange(len(residuals)) + 0.5) / len(residuals))
    line = Curve([-3, 3], [-3, 3], "a perfect fit", 0, "line", width=1.0)
    layers = [
        line,
        Curve(normal, residuals, "residuals", 1, "dots" if len(normal) > 500 else "markers"),
    ]
    yield Panel("quantiles of the residuals", layers, x_label="normal quantile", y_label="residual")


def _of_trials(data: Data, groups: Sequence[Densities], title: str) -> Panel:
    """Return the histogram of some conditions' times under their fitted density."""
    rows = np.concatenate([own.rows for own in groups])
    times, t = data.columns["arrival"][rows], max((own.t for own in groups), key=np.max)
    curves = np.sum(
        [
            [len(own.rows) / len(rows) * np.interp(t, own.t, f, right=0) for f in own.values]
            for own in groups
        ],
        axis=0,
    )
    last = np.nanquantile(data.columns["arrival"], 0.995)
    edges, ends, layers = np.linspace(t[0], last, _BINS + 1), data.columns.get("end"), list[Layer]()
    parts = [("data", np.isfinite(times), 1, curves.sum(axis=0))]
    if ends is not None:
        parts = [
            (f"{SIDES[k]} end", ends[rows] == k, 2 * k - 1, curves[k])
            for k in (0, 1)
            if curves[k].max() > 1e-300
        ]
    for style, (label, is_there, sign, curve) in enumerate(parts):
        heights = np.histogram(times[is_there], edges)[0] / len(rows) / np.diff(edges)
        layers.append(Bars(edges, sign * heights, style, label + ", drawn downwards" * (sign < 0)))
        layers.append(
            Curve(
                t[t <= last],
                sign * curve[t <= last],
                "fitted density",
                3,
                "line",
                width=3.0,
                solid=True,
            )
        )
    return Panel(
        title, layers, x_label="time of arrival", y_label="density, among all trials", mirrored=True
    )


def _of_targets(data: Data, found: Matched) -> Iterator[Panel]:
    name = max(data.given, key=lambda own: len(np.unique(data.given[own])), default="")
    x, axis = (data.given[name], symbol(name)) if name else (data.lines, "row")
    for observable, means in list(found.means.items())[: MOST_PANELS // 2]:
        targets, lines = data.columns[observable], list[Layer]()
        for _, rows in data.conditions(without=[name]):
            rows = rows[np.argsort(x[rows])]
            lines.append(
                Curve(
                    x[rows],
                    means[rows],
                    "fitted mean",
                    0,
                    "line" if rows[1:].any() else "crosses",
                    width=1.2,
                )
            )
        yield Panel(
            observable,
            [*lines, Curve(x, targets, "target", 1, "markers")],
            x_label=axis,
            y_label="mean",
        )
        layers: list[Layer] = [
            HorizontalLine(0.0),
            Curve(x, targets - means, "target", 1, "markers"),
        ]
        yield Panel(
            f"residuals of {observable}", layers, x_label=axis, y_label="target less fitted mean"
        )


def chart(title: str, settings: Settings, data: Data, found: Fitted) -> Chart:
    match found.comparison:
        case Predictions() as own:
            panels = list(_of_series(settings, data, own))
        case Matched() as own:
            panels = list(_of_targets(data, own))
        case groups if 1 < len(groups) <= _MOST_CONDITIONS:
            names = (
                joined(*(f"{symbol(k)} = {plain(x)}" for k, x in own.given.items()))
                for own in groups
            )
            panels = [
                _of_trials(data, [own], name) for own, name in zip(groups, names, strict=True)
            ]
        case groups:
            panels = [_of_trials(data, groups, "all trials")]
    return Chart(title, "", "", panels)
