"""Study `paths`: the schemes side by side, on the same Brownian path."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import groupby, repeat

import numpy as np

from abcli.arrays import Arrays, Floats
from abcli.engine.job import Block, Probe
from abcli.engine.layout import HIGHEST, LOWEST
from abcli.errors import RunError
from abcli.lab.cases import Case, all_cases
from abcli.lab.counting import domains_of, in_any_state, starts_on_open_end, stayed_inside
from abcli.lab.keys import (
    Count,
    CountOrWord,
    Flag,
    Key,
)
from abcli.lab.labels import T_AXIS, Labels, joined, rounded, state_axis
from abcli.lab.recording import Collecting, recording, saved_count, saved_steps, times_of
from abcli.lab.settings import Settings
from abcli.lab.shared_keys import SAVE_EVERY
from abcli.lab.simulation import Lab, Simulation
from abcli.lab.study import Study, limit_rows
from abcli.model.domain import Domain
from abcli.model.sde import Model
from abcli.outputs.chart import Chart, Curve, Edge, Layer, Level, Panel
from abcli.outputs.report import Report
from abcli.outputs.table import Cell, View

PATH: Key[int | str] = Key(
    "path",
    CountOrWord(Count(0, 10**8), "leaving"),
    0,
    "The number of the first path shown, or leaving.",
    "leaving",
)
REGULATORS = Key("regulators", Flag(), False, "Whether to write L and U.", "true")

_SEARCHED = 10_000  # paths, for `path: leaving`
_VISIBLE = 0.02  # an overshoot, as a share of the path's range
_MOST_SHOWN = 8  # paths in the figure and on the screen
_MOST_POINTS = 4000  # of a drawn curve
_RUNAWAY = 5  # times the range that the paths cover until they leave
# Ranges of line widths. Each curve is thinner than the last, so those that coincide all show.
_SUBJECT_WIDTHS = 3.2, 2.1
_OTHER_WIDTHS = 1.4, 1.0


@dataclass(frozen=True)
class _Search(Probe):
    """Finds the first path that most clearly leaves the domain, and counts all that leave."""

    domains: tuple[Domain, ...]

    def summarise(self, memory: Arrays, block: Block) -> Arrays:
        leaving = np.count_nonzero(in_any_state(block, ~stayed_inside(block, self.domains)), axis=0)
        low, high = block.state[:, LOWEST], block.state[:, HIGHEST]
        a, b = np.array([[[end.position] for end in d.ends] for d in self.domains]).swapaxes(0, 1)
        with np.errstate(all="ignore"):
            visibly = np.maximum(a - low, high - b) > _VISIBLE * (high - low)
        score = leaving + np.count_nonzero(in_any_state(block, visibly), axis=0)
        best = [score.max(), block.paths[int(score.argmax())]]
        return {"best": np.array(best), "any": np.array(np.count_nonzero(leaving))}

    def merge(self, total: Arrays, part: Arrays) -> Arrays:
        best = max(total["best"], part["best"], key=lambda found: int(found[0]))
        return {"best": best, "any": total["any"] + part["any"]}


@dataclass(frozen=True)
class _Path:
    """One state of one path."""

    case: Case
    state: int
    number: int
    t: Floats
    values: Floats  # [plane, time], cut short where the scheme failed
    exit: tuple[float, float] | None  # time and value

    @property
    def part(self) -> Case:
        return self.case.parts[self.state]


def _rows(settings: Settings) -> int:
    per_scheme = sum(saved_count(steps, settings[SAVE_EVERY] or 1) for steps in settings.steps)
    per_state = per_scheme * len(settings.models) * len(settings.schemes) * settings.samples
    return per_state * len(settings.states)


def _search(settings: Settings, cases: Sequence[Case]) -> Simulation:
    return Simulation.of(
        settings,
        cases,
        _Search(domains_of(cases)),
        paths=range(_SEARCHED),
        regulators=starts_on_open_end(settings),
        extremes=True,
        stops_at_failure=False,
    )


def _shown(settings: Settings, cases: Sequence[Case], first: int) -> Simulation:
    paths = range(first, first + settings.samples)
    return recording(settings, cases, paths, settings[REGULATORS], stops_at_failure=False)


def plan(settings: Settings) -> list[Simulation]:
    remedy = "Set `save_every` to keep every nth step, or lower `samples`."
    limit_rows(_rows(settings), "dt", remedy)
    cases = all_cases(settings)
    if isinstance(first := settings[PATH], str):
        return [_search(settings, cases), _shown(settings, cases, 0)]
    return [_shown(settings, cases, first)]


def _failure(
    settings: Settings, case: Case, number: int, exits: Floats, failures: Floats
) -> tuple[int, str]:
    """The first step of a path that is not finite, and why. Both arrays are [state, 2]."""
    exit_steps, failed = (np.where(a[:, 0] > 0, a[:, 0], np.inf) for a in (exits, failures))
    # A NaN spreads through a system. Blame the first state to fail, and one that had left.
    v = int(np.lexsort((exit_steps, failed))[0])
    step = int(failed[v])
    message = case.parts[v].explain_failure(settings.end_time, number, step, failures[v, 1])
    # To fail after leaving the domain is what this study is there to show.
    if exit_steps.min() >= step:
        raise RunError(message)
    return step, f"{message} The path ends there."


def _paths(simulation: Simulation, summary: Arrays, warnings: list[str]) -> Iterator[_Path]:
    settings, states = simulation.settings, simulation.job.states
    exits, failures = (Collecting.gather(summary, name) for name in ("exit", "failure"))
    for k, case in enumerate(simulation.cases):
        steps = saved_steps(case.steps, settings[SAVE_EVERY] or 1)
        t, own = times_of(steps, case.steps, settings.equation), range(k * states, (k + 1) * states)
        values = [Collecting.gather(summary, f"x{channel}") for channel in own]
        for lane, number in enumerate(simulation.job.paths):
            left, failed, stop = exits[own, :, lane], failures[own, :, lane], case.steps + 1
            if failed[:, 0].any():
                stop, message = _failure(settings, case, number, left, failed)
                warnings.append(message)
            kept = int(np.searchsorted(steps, stop))
            for v, (step, value) in enumerate(left):
                when = settings.start_time + step * settings.dt(case.steps)
                first_exit = (when, value) if 0 < step < stop else None
                yield _Path(case, v, number, t[:kept], values[v][:, :kept, lane], first_exit)


def run(settings: Settings, planned: Sequence[Simulation], lab: Lab) -> Report:
    simulation, labels, notes = planned[-1], Labels(settings), []
    first, picked = settings[PATH], False
    if isinstance(first, str):
        found = lab.run(planned[0])
        first, picked = int(found["best"][1]), bool(found["any"])
        notes.append(
            f"Path {first} is picked: it is the first on which the most schemes visibly leave. "
            f"Some scheme leaves on {found['any'] / _SEARCHED:.1%} of {_SEARCHED:,} paths."
            if picked
            else f"No scheme leaves on any of {_SEARCHED:,} paths, so this is path 0."
        )
        simulation = _shown(settings, simulation.cases, first)
    failures: list[str] = []
    paths = list(_paths(simulation, lab.run(simulation), failures))
    if len(failures) > 3:
        failures[3:] = [f"{len(failures) - 3} more paths end early in the same way."]

    shown = [path for path in paths if path.number < first + _MOST_SHOWN]
    if len(shown) < len(paths):
        notes.append(f"These are the first {_MOST_SHOWN} paths. The CSV file has them all.")
    which = f"path {first}" if settings.samples == 1 else f"{settings.samples:,} paths"
    title = labels.title(which + " (picked)" * picked)
    columns = ("scheme", "path", "t", "x", "dt") + ("L", "U") * settings[REGULATORS]
    columns += labels.variable_column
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
    settings: Settings, path: _Path, variable: Sequence[Cell]
) -> Iterator[tuple[Model, Sequence[Cell]]]:
    case, scheme = path.case, path.part.scheme
    x, *pushes = path.values.tolist()
    if scheme and scheme.reports_projection:
        pushes = [repeat(None)] * len(pushes)  # its state is never pushed
    dt = settings.dt(case.steps)
    for t, state, *regulators in zip(path.t.tolist(), x, *pushes, strict=False):
        yield case.model, (case.name, path.number, t, state, dt, *regulators, *variable)


def _name(settings: Settings, case: Case) -> str:
    step = f"Δt = {settings.dt(case.steps):g}" if len(settings.steps) > 1 else ""
    return joined(case.name.upper(), step)


def _view(settings: Settings, title: str, paths: Sequence[_Path], notes: Sequence[str]) -> View:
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


def _panel(settings: Settings, paths: Sequence[_Path]) -> Panel:
    """Of one model and state."""

    def label(path: _Path) -> str:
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
    if exits := [path.exit for path in paths if path.exit]:
        t, x = np.array(exits).T
        layers.append(Curve(t, x, "first exit", kind="crosses"))
    model = paths[0].part.model
    return Panel(
        Labels(settings).of(model),
        [*layers, *_bounds(model, paths)],
        _range_without_runaways(paths),
        y_label=state_axis(model.equation.state),
    )


def _bounds(model: Model, paths: Sequence[_Path]) -> Iterator[Layer]:
    """The ends and barriers of one state. An end far from every path would only flatten them."""
    low, high = min(p.values[0].min() for p in paths), max(p.values[0].max() for p in paths)
    equation, t = model.equation, np.linspace(0, model.equation.duration, _MOST_POINTS)
    places = {
        end: model.evaluate(tree, t=t) if end.moves else np.array([end.position])
        for end, tree in zip(model.domain.ends, equation.ends, strict=True)
        if end.finite
    }
    gaps = {end: max(at.min() - high, low - at.max(), 0) for end, at in places.items()}
    # In a system, even the nearest end may be of no concern to this state.
    nearest = min(gaps.values(), default=0) if len(equation.held) < 2 else 0
    drawn = [end for end, gap in gaps.items() if gap <= max(nearest, high - low) or end.moves]
    for end in drawn:
        if end.moves:
            yield Edge(equation.start_time + t, places[end], "boundary")
        else:
            yield Level(end.position, "boundary")
    for case in dict.fromkeys(path.part for path in paths if path.part.offset):
        for end, barrier in zip(model.domain.ends, case.barriers, strict=True):
            if end in drawn and end.takes_artificial_barrier:
                yield Level(barrier, "artificial barrier", solid=False)


def _range_without_runaways(paths: Sequence[_Path]) -> tuple[float, float] | None:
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
    plan=plan,
    run=run,
    rows=_rows,
)
