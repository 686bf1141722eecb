"""What a figure shows, as data. `abcli.outputs.figures` draws it."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal

from numpy.typing import ArrayLike

MOST_PANELS = 12


class Math(str):
    """A label of our own, in mathtext. Any other text is drawn as it stands."""


@dataclass(frozen=True)
class Curve:
    """`style` picks the colour, marker and dashes. `low` and `high` give error bars."""

    x: ArrayLike
    y: ArrayLike
    label: str = ""
    style: int = 0
    kind: Literal["line", "markers", "line and markers", "faint", "crosses", "dots", "marks"] = (
        "line and markers"
    )
    low: ArrayLike | None = None
    high: ArrayLike | None = None
    width: float | None = None  # in points, of a line; the wider lies underneath
    solid: bool = False  # whatever the style


@dataclass(frozen=True)
class Band:
    x: ArrayLike
    low: ArrayLike
    high: ArrayLike
    label: str = ""
    style: int = 0
    opacity: float = 0.2


def fan(
    x: ArrayLike, q05: ArrayLike, q25: ArrayLike, q75: ArrayLike, q95: ArrayLike
) -> tuple[Band, Band]:
    return Band(x, q05, q95, "5% to 95%"), Band(x, q25, q75, "25% to 75%", opacity=0.4)


@dataclass(frozen=True)
class Bars:
    edges: ArrayLike
    heights: ArrayLike
    style: int = 0
    label: str = ""


@dataclass(frozen=True)
class HorizontalLine:
    """A horizontal line."""

    y: float
    label: str = ""
    solid: bool = True


@dataclass(frozen=True)
class Edge:
    """A level that moves, drawn like a solid one."""

    x: ArrayLike
    y: ArrayLike
    label: str = ""


@dataclass(frozen=True)
class Slope:
    """A guide line on log-log axes, placed clear of the curves."""

    order: float
    above: bool = False


@dataclass(frozen=True)
class HeatMap:
    """A heat map has `values[i, j]` in the cell labelled `x[j]` and `y[i]`. NaN leaves it empty."""

    x: Sequence[str]
    y: Sequence[str]
    values: ArrayLike


Layer = Curve | HeatMap | Band | Bars | HorizontalLine | Edge | Slope


@dataclass(frozen=True)
class Panel:
    title: str
    layers: Sequence[Layer]
    y_range: tuple[float, float] | None = None  # by default, all that is drawn
    note: str = ""  # a caution, under the title
    x_label: str = ""  # in place of the chart's
    y_label: str = ""
    mirrored: bool = False  # whether what lies below 0 is a size too, drawn downwards
    log_y: bool = False  # whether this panel has a log axis, even if the chart has none


@dataclass(frozen=True)
class Chart:
    title: str
    x_label: str
    y_label: str
    panels: Sequence[Panel]
    log_x: bool = False
    log_y: bool = False
    x_ticks: Sequence[tuple[float, str]] = field(default=())
