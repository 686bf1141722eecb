"""An answer as a figure: points, curves against one axis, or heat maps against two."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from abcli.arrays import Floats, evenly
from abcli.outputs.chart import Band, Chart, Curve, HeatMap, Layer, Panel
from abcli.outputs.text import joined
from abcli.studies.labels import INTERVAL, name_axis
from abcli.studies.reports.answer_views import with_margin
from abcli.studies.reports.answers import TIME, Answer, Place, Row

_MOST_CURVES = 6  # in a panel
_MOST_BARS = 15  # points of a curve. More get a band
_MOST_CROSSES = 25  # along a curve
_LEAST_MAP = 3  # values on each side of a heat map
_NARROWEST = 1e-3  # of an axis, as a share of its values
_DECADES = 3  # of values, beyond which their axis is logarithmic
_FLAGGED = "flagged"


def _is_spaced_by_ratio(values: Sequence[float | str]) -> bool:
    x = np.sort(np.array(values, dtype=float))
    if len(x) < 3 or x[0] <= 0 or x[-1] < 10 * x[0]:
        return False
    by_ratio, by_gap = np.diff(np.log(x)), np.diff(x)
    return bool(by_ratio.std() / by_ratio.mean() < by_gap.std() / by_gap.mean())


def _numbers(rows: Sequence[Row]) -> Floats:
    """Return the values and the ends of their intervals. What is missing is NaN, and not drawn."""
    return np.array([row.estimate for row in rows], dtype=float).T


def _curve(x: Sequence[float], rows: Sequence[Row], label: str, style: int) -> Iterator[Layer]:
    value, low, high = _numbers(rows)
    if len(rows) > _MOST_BARS:
        yield Band(x, low, high, INTERVAL * (not label), style, 0.3)
        yield Curve(x, value, label, style, "line", width=1.3)
    else:
        yield Curve(x, value, label or f"value, with its {INTERVAL}", style, low=low, high=high)
    if flagged := evenly([k for k, row in enumerate(rows) if row.is_flagged], _MOST_CROSSES):
        yield Curve(np.array(x)[flagged], value[flagged], _FLAGGED, kind="crosses")


def _widened(rows: Sequence[Row]) -> tuple[float, float] | None:
    """Return a range for numbers so close that an axis could label them only with an offset."""
    numbers = _numbers(rows)
    if not (numbers := numbers[np.isfinite(numbers)]).size:
        return None
    middle, room = float(numbers.mean()), _NARROWEST * abs(float(numbers.mean()))
    return (middle - room, middle + room) if np.ptp(numbers) < room else None


def _spans_decades(rows: Sequence[Row]) -> bool:
    """Say whether the numbers are clearly positive, and most would be lost on a linear axis."""
    value, low, _ = _numbers(rows)
    known = np.isfinite(value + low)
    return bool(known.any() and low[known].min() > 0 and np.ptp(np.log10(value[known])) > _DECADES)


def _point(row: Row) -> Panel:
    title = f"{row.quantity} = {with_margin(row)} ({row.verdict})"
    layers = [] if row.estimate[0] is None else list(_curve([0.0], [row], "", 0))
    return Panel(title, layers, _widened([row]), y_label=row.quantity)


class _Layout:
    """Which axis runs across a panel, and which tell its curves or its panels apart."""

    def __init__(self, answer: Answer) -> None:
        self._answer, axes = answer, answer.axes
        self._texts = [answer.texts(k) for k in range(len(axes))]
        numeric = [k for k, axis in enumerate(axes) if axis.is_parameter or axis.name == TIME]
        numeric.sort(key=lambda k: (axes[k].is_parameter, -len(axes[k].values)))
        self.across, *others = numeric
        self.up = None
        if others:
            least = _LEAST_MAP if axes[self.across].is_parameter else _MOST_CURVES + 1
            self.up = others[0] if len(axes[others[0]].values) >= least else None
        self._rest = [k for k in range(len(axes)) if k not in (self.across, self.up)]

    def _label(self, place: Place) -> str:
        axes, parts = self._answer.axes, []
        for k in self._rest:
            text = self._texts[k][place[k]]
            parts.append(text if isinstance(place[k], str) else f"{axes[k].name} = {text}")
        return joined(*parts)

    def _groups(self, rows: Mapping[Place, Row]) -> dict[str, dict[Place, Row]]:
        groups: dict[str, dict[Place, Row]] = {}
        for place in sorted(rows, key=lambda place: place[self.across]):
            groups.setdefault(self._label(place), {})[place] = rows[place]
        return groups

    def _heat_map(self, title: str, rows: Mapping[Place, Row], up: int) -> Panel:
        xs, ys = (sorted(self._answer.axes[k].values) for k in (self.across, up))
        grid, flagged = np.full((len(ys), len(xs)), np.nan), []
        for place, row in rows.items():
            j, i = xs.index(place[self.across]), ys.index(place[up])
            grid[i, j] = _numbers([row])[0, 0]
            flagged += [(j, i)] * row.is_flagged
        across, upward = [self._texts[self.across][x] for x in xs], [self._texts[up][y] for y in ys]
        layers: list[Layer] = [HeatMap(across, upward, grid)]
        if flagged:
            x, y = zip(*flagged, strict=True)
            layers.append(Curve(x, y, _FLAGGED, kind="crosses"))
        return Panel(title, layers, y_label=name_axis(self._answer.axes[up].name))

    def panels(self, name: str) -> Iterator[Panel]:
        groups = self._groups(self._answer.rows[name])
        if self.up is not None:
            for label, rows in groups.items():
                yield self._heat_map(joined(name, label), rows, self.up)
            return
        layers: list[Layer] = []
        for style, label in enumerate(drawn := evenly(list(groups), _MOST_CURVES)):
            x = [float(place[self.across]) for place in groups[label]]
            layers += _curve(x, list(groups[label].values()), label, style)
        note = f"{len(drawn)} of {len(groups)} curves" * (len(drawn) < len(groups))
        every = list(self._answer.rows[name].values())
        yield Panel("", layers, _widened(every), note, y_label=name, log_y=_spans_decades(every))


def chart(answer: Answer) -> Chart:
    """Return a panel for each quantity, or several where heat maps leave an axis over."""
    if not any(axis.is_parameter or axis.name == TIME for axis in answer.axes):
        points = [_point(row) for own in answer.rows.values() for row in own.values()]
        return Chart(answer.title, "", "", points, x_ticks=[(0.0, "")])
    layout = _Layout(answer)
    across = answer.axes[layout.across]
    panels = [panel for name in answer.rows for panel in layout.panels(name)]
    log_x = layout.up is None and _is_spaced_by_ratio(across.values)
    return Chart(answer.title, name_axis(across.name), "", panels, log_x)
