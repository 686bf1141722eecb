"""Draws charts with Matplotlib. It uses no pyplot, so it needs no display."""

import io
import math
import textwrap
import warnings
from collections.abc import Iterator, Sequence
from fractions import Fraction
from typing import Any

import numpy as np

from abcli.errors import AbcliWarning, quoted
from abcli.outputs.backend import (
    Axes,
    Figure,
    ScalarFormatter,
    Text,
    font_manager,
    matplotlib,
    withStroke,
)
from abcli.outputs.chart import (
    MOST_PANELS,
    Band,
    Bars,
    Chart,
    Curve,
    Edge,
    HeatMap,
    HorizontalLine,
    Math,
    Panel,
    Slope,
)
from abcli.outputs.text import printable, unbroken

# Okabe and Ito's palette, safe for colour-blind readers.
_COLOURS = ("#0072B2", "#E69F00", "#009E73", "#D55E00", "#CC79A7", "#56B4E9", "#000000")
_CAUTION = "#A33A00"
_MARKERS = "os^DvP<>"
_DASHES = ("-", (0, (5, 2)), (0, (1, 1.5)), (0, (6, 1.5, 1, 1.5)), (0, (3, 3)))
_MOST_LEGEND_ENTRIES = 24
_TITLE_LINES = 8  # room for the starts of 32 states
_DPI = 170
_DENSE = 300  # points of a path, beyond which dashes and thick lines only blur it

_STYLE: Any = {
    "font.family": ["STIXGeneral", "DejaVu Sans"],
    "font.size": 11,
    "mathtext.fontset": "stix",
    "text.usetex": False,
    "figure.autolayout": False,
    "figure.constrained_layout.use": False,
    "axes.titlesize": 11,
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": "0.92",
    "legend.frameon": False,
    "legend.fontsize": 10,
    "legend.handlelength": 2.8,
    "pdf.fonttype": 42,
    "svg.hashsalt": "abcli",
}
# A user's style, such as a dark one, could hide what is drawn in fixed colours.
_DEFAULTS: Any = {key: own for key, own in matplotlib.rcParamsDefault.items() if key != "backend"}
_NO_DATES: dict[str, Any] = {"png": {}, "pdf": {"CreationDate": None}, "svg": {"Date": None}}


def _wrapped(content: str, width: int, lines: int) -> str:
    """A long title breaks after its colon, and never inside `a = b`."""
    head, colon, rest = content.partition(": ")
    parts = [head + ":", rest] if colon and len(content) > width else [content]
    return "\n".join(
        textwrap.fill(unbroken(part), width, max_lines=lines, placeholder=" ...") for part in parts
    )


def _write(text: Text, content: str, width: int = 70, lines: int = 2) -> None:
    typeset = isinstance(content, Math)
    text.set_text(content if typeset else _wrapped(printable(content), width, lines))
    text.set_parse_math(typeset)


def _draw_curve(axes: Axes, curve: Curve) -> Any:
    style: dict[str, Any] = {
        "color": _COLOURS[curve.style % len(_COLOURS)],
        "linestyle": _DASHES[curve.style % len(_DASHES)] if "line" in curve.kind else "none",
        # Later curves are thinner, so that curves that coincide can still be told apart.
        "linewidth": max(1.1, 2.3 - 0.4 * curve.style) if curve.kind == "line" else 1.2,
    }
    if curve.width is not None:
        style |= {"linewidth": curve.width, "zorder": 2 + 1 / (1 + curve.width)}
    if curve.solid:
        style["linestyle"] = "-"
    if np.size(curve.x) > _DENSE:
        style |= {"linewidth": style["linewidth"] / 2, "linestyle": "-"}
    if "markers" in curve.kind:
        style |= {"marker": _MARKERS[curve.style % len(_MARKERS)], "markerfacecolor": "none"}
    elif curve.kind == "faint":
        style |= {"linestyle": "-", "linewidth": 0.6, "alpha": 0.3}
    elif curve.kind == "dots":
        style |= {
            "marker": ".",
            "markersize": 3,
            "markeredgewidth": 0,
            "linestyle": "none",
            "alpha": 0.5,
        }
    elif curve.kind == "marks":
        style |= {"marker": _MARKERS[curve.style % len(_MARKERS)], "markersize": 5, "zorder": 5}
        style |= {"color": "black", "markerfacecolor": "white", "markeredgewidth": 0.9}
    elif curve.kind == "crosses":
        style |= {"marker": "x", "color": "black", "markersize": 7, "zorder": 5}
        style["path_effects"] = [withStroke(linewidth=2.4, foreground="white")]  # for dark maps
    x, y = np.asarray(curve.x, dtype=float), np.asarray(curve.y, dtype=float)
    if axes.get_yscale() == "log":
        y = np.where(y > 0, y, np.nan)
    if curve.low is not None and curve.high is not None:
        spans = np.abs(np.array([curve.low, curve.high], dtype=float) - y)
        axes.errorbar(x, y, spans, fmt="none", color=style["color"], capsize=2.5, elinewidth=0.9)
    return axes.plot(x, y, **style)[0]


def _draw_heat_map(axes: Axes, heat: HeatMap) -> None:
    values = np.ma.masked_invalid(heat.values)
    image = axes.imshow(values, origin="lower", aspect="auto", interpolation="nearest")
    axes.figure.colorbar(image, ax=axes)
    axes.grid(False)
    for axis, labels in ((axes.xaxis, heat.x), (axes.yaxis, heat.y)):
        room = 12 if axis is axes.yaxis else max(2, 32 // (1 + max(map(len, labels))))
        every = math.ceil(len(labels) / room)
        axis.set_ticks(range(0, len(labels), every), labels[::every])


def _draw_slope(axes: Axes, slope: Slope, panel: Panel) -> Any:
    curves = [layer for layer in panel.layers if isinstance(layer, Curve)]
    x, y = np.concatenate([np.array([c.x, c.y], dtype=float) for c in curves], axis=1)
    heights = y[y > 0] / x[y > 0] ** slope.order
    height = 1.6 * heights.max() if slope.above else heights.min() / 1.6
    span = np.array([x.min(), x.max()])
    dashes = {0.25: (1, 2), 0.5: (5, 3)}.get(slope.order, (7, 2, 1, 2))
    return axes.plot(span, height * span**slope.order, color="0.35", lw=1, dashes=dashes)[0]


def _two_and_five(value: float, _: object) -> str:
    digit, exponent = f"{value:.0e}".split("e")
    return rf"${digit}\times10^{{{int(exponent)}}}$" if digit in "25" else ""


class _Unsigned(ScalarFormatter):
    def __call__(self, x: float, pos: int | None = None) -> str:
        return super().__call__(abs(x), pos)


def _draw_panel(axes: Axes, chart: Chart, panel: Panel) -> dict[str, Any]:
    """Returns the legend's entries."""
    curves = [np.asarray(c.y, dtype=float) for c in panel.layers if isinstance(c, Curve)]
    log_y = (chart.log_y or panel.log_y) and any((y > 0).any() for y in curves)
    axes.set(xscale="log" if chart.log_x else "linear", yscale="log" if log_y else "linear")
    entries: dict[str, Any] = {}
    for layer in panel.layers:
        match layer:
            case Curve():
                entries.setdefault(layer.label, _draw_curve(axes, layer))
            case HeatMap():
                _draw_heat_map(axes, layer)
            case Band(x, low, high, label, style, opacity):
                colour = _COLOURS[style % len(_COLOURS)]
                band = axes.fill_between(x, low, high, color=colour, alpha=opacity, linewidth=0)
                entries.setdefault(label, band)
            case Bars(edges, heights, style, label):
                colour = _COLOURS[style % len(_COLOURS)]
                entries.setdefault(
                    label, axes.stairs(heights, edges, fill=True, color=colour, alpha=0.6)
                )
            case HorizontalLine(y, label, solid):
                line = axes.axhline(y, color="0.25", lw=0.9, ls="-" if solid else ":", zorder=1.8)
                entries.setdefault(label, line)
            case Edge(times, heights, label):
                (line,) = axes.plot(times, heights, color="0.25", lw=0.9, zorder=1.8)
                entries.setdefault(label, line)
            case Slope() if log_y:
                entries[f"slope {Fraction(layer.order)}"] = _draw_slope(axes, layer, panel)
    if panel.y_range:
        axes.set_ylim(panel.y_range)
    if panel.mirrored:
        axes.yaxis.set_major_formatter(_Unsigned())
    for axis in (axes.xaxis, axes.yaxis):
        low, high = axis.get_view_interval()
        if axis.get_scale() == "log" and 4 < high / low < 100:
            # Matplotlib's own choice of labels between the decades overlaps.
            axis.set_minor_formatter(_two_and_five)
    if chart.x_ticks:
        shown = chart.x_ticks[:: math.ceil(len(chart.x_ticks) / 12)]
        labels = [label for _, label in shown]
        axes.set_xticks([x for x, _ in shown], labels, parse_math=False, fontsize=10)
        axes.set_xticks([], minor=True)
        axes.grid(False, axis="x")
    if any(other.note for other in chart.panels[:MOST_PANELS]):
        axes.set_title("", pad=18)  # in every panel, so that the titles stay level
    if panel.note:
        note = axes.annotate("", (0.5, 1), (0, 4), "axes fraction", "offset points", ha="center")
        note.set(fontsize=10, fontstyle="italic", color=_CAUTION)
        _write(note, panel.note)
    _write(axes.title, panel.title, 48)
    entries.pop("", None)
    return entries


def _draw(chart: Chart) -> Figure:
    panels = chart.panels[:MOST_PANELS]
    columns = 2 if len(panels) == 4 else min(len(panels), 3)
    rows = math.ceil(len(panels) / columns)
    size = (6.4, 4.8) if len(panels) == 1 else (3.9 * columns, 3.1 * rows + 1.1)
    figure = Figure(figsize=size, layout="constrained")
    entries: dict[str, Any] = {}
    for index, panel in enumerate(panels):
        axes = figure.add_subplot(rows, columns, index + 1)
        entries |= _draw_panel(axes, chart, panel)
        _write(axes.xaxis.label, panel.x_label or chart.x_label)
        if index % columns == 0 or panel.y_label != panels[index - 1].y_label:
            _write(axes.yaxis.label, panel.y_label or chart.y_label, 45)
    cut = (
        f" (first {len(panels)} of {len(chart.panels)})" if len(chart.panels) > MOST_PANELS else ""
    )
    _write(
        figure.suptitle("", fontsize=12, linespacing=1.2),
        chart.title + cut,
        int(13 * size[0]),
        _TITLE_LINES,
    )
    labels = list(entries)[:_MOST_LEGEND_ENTRIES]
    if labels:
        across = max(1, int(15 * size[0]) // (min(50, max(map(len, labels))) + 11))
        across = math.ceil(len(labels) / math.ceil(len(labels) / across))
        handles = [entries[label] for label in labels]
        legend = figure.legend(
            handles, ["-"] * len(labels), loc="outside lower center", ncols=across
        )
        for text, label in zip(legend.get_texts(), labels, strict=True):
            _write(text, label, 50)
    return figure


def _fix_layout(figure: Figure) -> None:
    """`savefig` would draw the whole figure a first time, only to lay it out."""
    figure.set_dpi(_DPI)
    layout = figure.get_layout_engine()
    assert layout
    layout.execute(figure)
    figure.set_layout_engine(None)


def _texts(chart: Chart) -> Iterator[str]:
    yield from (chart.title, chart.x_label, chart.y_label)
    for panel in chart.panels[:MOST_PANELS]:
        yield from (panel.title, panel.note, panel.x_label, panel.y_label)
        yield from (getattr(layer, "label", "") for layer in panel.layers)


def _warn_of_boxes(chart: Chart) -> None:
    used = {c for text in _texts(chart) for c in printable(text) if not c.isascii()}
    for family in _STYLE["font.family"] if used else ():
        wanted = font_manager.FontProperties(family=[family])
        font = font_manager.get_font(font_manager.findfont(wanted))
        used = {c for c in used if not font.get_char_index(ord(c))}
    if used:
        warnings.warn(
            f"the figures' fonts lack {quoted(''.join(sorted(used)))}, so a figure shows boxes in "
            "its place. Tables are not affected. For figures, use Latin, Greek or Cyrillic names.",
            AbcliWarning,
            stacklevel=2,
        )


def render(chart: Chart, formats: Sequence[str]) -> dict[str, bytes]:
    """Return the figure's file content in each of png, pdf and svg that is asked for."""
    files = {}
    with matplotlib.rc_context(_DEFAULTS | _STYLE), warnings.catch_warnings():
        _warn_of_boxes(chart)
        warnings.filterwarnings("ignore", "Glyph .* missing")  # one for each character
        figure = _draw(chart)
        for name in formats:
            content = io.BytesIO()
            if name == formats[-1] == "png":
                _fix_layout(figure)
            figure.savefig(content, format=name, dpi=_DPI, metadata=_NO_DATES[name])
            files[name] = content.getvalue()
    return files
