"""Study `paths`: the schemes side by side, on the same Brownian path."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import groupby, repeat

import numpy as np

from abcli.methods.answers.paths import Trajectories, Trajectory
from abcli.methods.questions import TrajectoriesQuestion
from abcli.model.sde import Coordinate, Model
from abcli.outputs.chart import Chart, Curve, Edge, HorizontalLine, Layer, Panel
from abcli.outputs.report import Report
from abcli.outputs.table import Cell, View
from abcli.outputs.text import joined, rounded
from abcli.problem.cases import Case
from abcli.problem.keys import Count, CountOrWord, Flag, Key
from abcli.problem.settings import Settings
from abcli.problem.shared_keys import SAVE_EVERY
from abcli.problem.times import saved_count
from abcli.schemes import display_name
from abcli.studies.labels import T_AXIS, Labels, state_axis
from abcli.studies.study import Study, limit_rows

PATH: Key[int | str] = Key(
    "path",
    CountOrWord(Count(0, 10**8), "leaving"),
    0,
    "The number of the first path shown, or leaving.",
    "leaving",
)
REGULATORS = Key("regulators", Flag(), False, "Whether to write L and U.", "true")

_MOST_SHOWN = 8  # paths in the figure and on the screen
_MOST_POINTS = 4000  # of a drawn curve
_MOST_MARKS = 300  # of one jump or event in a panel. More would hide the paths
_RUNAWAY = 5  # times the range that the paths cover until they leave
# Ranges of line widths. Each curve is thinner than the last, so those that coincide all show.
_SUBJECT_WIDTHS = 3.2, 2.1
_OTHER_WIDTHS = 1.4, 1.0


def _rows(settings: Settings) -> int:
    per_scheme = sum(saved_count(steps, settings[SAVE_EVERY] or 1) for steps in settings.steps)
    per_state = per_scheme * len(settings.models) * len(settings.schemes) * settings.samples
    return per_state * len(settings.states)


def ask(settings: Settings) -> TrajectoriesQuestion:
    remedy = "Set `save_every` to keep every nth step, or lower `samples`."
    limit_rows(_rows(settings), "dt", remedy)
    first = settings[PATH]
    return TrajectoriesQuestion(
        settings, None if isinstance(first, str) else first, settings[REGULATORS]
    )


def report(settings: Settings, found: Trajectories) -> Report:
    labels, notes, first, picked = Labels(settings), [], found.first, found.leaving > 0
    paths, failures = found.paths, list(found.failures)
    if found.searched:
        notes.append(
            f"Path {first} is picked: it is the first on which the most schemes visibly leave. "
            f"Some scheme leaves on {found.leaving / found.searched:.1%} of {found.searched:,} "
            "paths."
            if picked
            else f"No scheme leaves on any of {found.searched:,} paths, so this is path 0."
        )
    if len(failures) > 3:
        failures[3:] = [f"{len(failures) - 3} more paths end early in the same way."]

    shown = [path for path in paths if path.number < first + _MOST_SHOWN]
    if len(shown) < len(paths):
        notes.append(f"These are the first {_MOST_SHOWN} paths. The CSV file has them all.")
    which = f"path {first}" if settings.samples == 1 else f"{settings.samples:,} paths"
    title = labels.title(which + " (picked)" * picked)
    columns = ("scheme", "path", "t", "x", "dt") + ("L", "U") * settings[REGULATORS]
    columns += (
        *labels.variable_column,
        *(f"count[{own.name}]" for own in settings.equation.counted),
    )
    by_model = [list(own) for _, own in groupby(shown, key=lambda path: path.case.model)]
    panels = [
        _panel(settings, [path for path in own if path.state == v])
        for own in by_model
        for v in range(len(settings.states))
    ]
    rows = (row for path in paths for row in _cells(settings, path, labels.variable(path.state)))
    return Report(
        {"": labels.table(columns, rows)},
        {"": Chart(title, T_AXIS, "", panels)},
        [_view(settings, title, shown, notes)],
        failures,
    )


def _cells(
    settings: Settings, path: Trajectory, variable: Sequence[Cell]
) -> Iterator[tuple[Model, Sequence[Cell]]]:
    case, scheme = path.case, path.part.scheme
    x, *pushes = path.values.tolist()
    if scheme and scheme.reports_projection:
        pushes = [repeat(None)] * len(pushes)  # its state is never pushed
    dt = settings.dt(case.steps)
    counts = np.reshape([*path.counts.values()], (len(path.counts), len(x))).T.astype(int).tolist()
    for t, state, own, *regulators in zip(path.t.tolist(), x, counts, *pushes, strict=False):
        yield case.model, (case.name, path.number, t, state, dt, *regulators, *variable, *own)


def _name(settings: Settings, case: Case) -> str:
    step = f"Δt = {settings.dt(case.steps):g}" if len(settings.steps) > 1 else ""
    return joined(display_name(case.name), step)


def _view(
    settings: Settings, title: str, paths: Sequence[Trajectory], notes: Sequence[str]
) -> View:
    labels = Labels(settings)
    lines = [
        [
            *labels.cells(path.case.model),
            _name(settings, path.case),
            str(path.number),
            *map(str, labels.variable(path.state)),
            rounded(path.values[0].min(), 4),
            rounded(path.values[0].max(), 4),
            rounded(path.values[0, -1] if path.t[-1] == settings.equation.end_time else None, 4),
            f"t = {path.exit[0]:g}" if path.exit else "never",
        ]
        for path in paths
    ]
    header = [
        *labels.header,
        "scheme",
        "path",
        *labels.variable_column,
        "min",
        "max",
        "at T",
        "first exit",
    ]
    return View(title, header, lines, notes)


def _is_subject(case: Case) -> bool:
    return case.scheme is not None and case.scheme.has_artificial_barriers


def _widths(cases: Sequence[Case]) -> dict[Case, float]:
    """The schemes with artificial barriers stand out, if there is anything to compare."""
    subjects, others = ([c for c in cases if _is_subject(c) == kind] for kind in (True, False))
    if not subjects or len(cases) == 1:
        return {}
    return {
        case: float(width)
        for group, span in ((subjects, _SUBJECT_WIDTHS), (others, _OTHER_WIDTHS))
        for case, width in zip(group, np.linspace(*span, len(group)), strict=True)
    }


def _marks(settings: Settings, paths: Sequence[Trajectory]) -> Iterator[Curve]:
    """Yield a mark at the end of each step with a jump or an event that bears on this state."""
    equation, v = settings.equation, paths[0].state
    moved = [jump.changes or range(v + 1) for jump in equation.jumps]
    moved += (range(v + 1) if event.stops else event.values for event in equation.events)
    for k, own in enumerate(equation.counted):
        rows = [(path, 1 + np.flatnonzero(np.diff(path.counts[own.name]))) for path in paths]
        t = np.concatenate([path.t[found] for path, found in rows])
        x = np.concatenate([path.values[0, found] for path, found in rows])
        if v in moved[k] and 0 < len(t) <= _MOST_MARKS:
            kind = "jump" if k < len(equation.jumps) else "event"
            yield Curve(t, x, f"{kind} {own.name}", k, "marks")


def _panel(settings: Settings, paths: Sequence[Trajectory]) -> Panel:
    """Of one model and state."""

    def label(path: Trajectory) -> str:
        alone = len(settings.schemes) == len(settings.steps) == 1 and len(paths) > 1
        return joined(_name(settings, path.case), f"path {path.number}" * alone)

    layers: list[Layer] = []
    styles = {name: k for k, name in enumerate(dict.fromkeys(map(label, paths)))}
    widths = _widths(list(dict.fromkeys(path.case for path in paths)))
    widest = max(widths, key=lambda case: widths[case], default=None)
    for path in paths:
        name, thin = label(path), slice(None, None, -(-len(path.t) // _MOST_POINTS))
        curve = Curve(path.t[thin], path.values[0, thin], name, styles[name], "line")
        layers.append(replace(curve, width=widths.get(path.case), solid=path.case == widest))
    layers += _marks(settings, paths)
    if exits := [path.exit for path in paths if path.exit]:
        t, x = np.array(exits).T
        layers.append(Curve(t, x, "first exit", kind="crosses"))
    coordinate = paths[0].part.coordinate
    return Panel(
        Labels(settings).of(coordinate.model),
        [*layers, *_bounds(coordinate, paths)],
        _range_without_runaways(paths),
        y_label=state_axis(coordinate.state),
    )


def _bounds(coordinate: Coordinate, paths: Sequence[Trajectory]) -> Iterator[Layer]:
    """The ends and barriers of one state. An end far from every path would only flatten them."""
    low, high = min(p.values[0].min() for p in paths), max(p.values[0].max() for p in paths)
    equation, t = coordinate.model.equation, np.linspace(0, coordinate.duration, _MOST_POINTS)
    places = {
        end: coordinate.evaluate(tree, t=t) if end.moves else np.array([end.position])
        for end, tree in zip(coordinate.domain.ends, coordinate.ends, strict=True)
        if end.finite
    }
    gaps = {end: max(at.min() - high, low - at.max(), 0) for end, at in places.items()}
    # In a system, even the nearest end may be of no concern to this state.
    nearest = min(gaps.values(), default=0) if len(equation.variables) < 2 else 0
    drawn = [end for end, gap in gaps.items() if gap <= max(nearest, high - low) or end.moves]
    for end in drawn:
        if end.moves:
            yield Edge(equation.start_time + t, places[end], "boundary")
        else:
            yield HorizontalLine(end.position, "boundary")
    for part in dict.fromkeys(path.part for path in paths if path.part.offset):
        for end, barrier in zip(coordinate.domain.ends, part.barriers, strict=True):
            if end in drawn and end.takes_artificial_barrier:
                yield HorizontalLine(barrier, "artificial barrier", solid=False)


def _range_without_runaways(paths: Sequence[Trajectory]) -> tuple[float, float] | None:
    """A path that blows up after leaving runs off the figure, or it would flatten the rest."""
    inside = [p.values[0, p.t < p.exit[0]] if p.exit else p.values[0] for p in paths]
    kept = np.concatenate([*inside, [p.exit[1] for p in paths if p.exit]])
    low, high = float(kept.min()), float(kept.max())
    span = high - low
    beyond = max(max(low - p.values[0].min(), p.values[0].max() - high) for p in paths)
    return (low - span / 2, high + span / 2) if beyond > _RUNAWAY * span > 0 else None


PATHS = Study(
    name="paths",
    purpose="the schemes side by side on one Brownian path",
    keys=(PATH, SAVE_EVERY, REGULATORS),
    schemes=("em", "sem", "te", "abem"),
    samples=1,
    tables=("",),
    charts=("",),
    ask=ask,
    report=report,
    rows=_rows,
)
