"""Study `estimate`: a mean to a tolerance, with its bias inside the interval."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from abcli.errors import SettingError
from abcli.expressions.tree import Expression, Name
from abcli.lab.keys import Count, Key, SizeOrPercentage, Tolerance
from abcli.lab.labels import DT_AXIS, INTERVAL, Labels, joined, resolving, rounded
from abcli.lab.multilevel.ladder import Ladder
from abcli.lab.multilevel.search import Answer, Plan, Search
from abcli.lab.settings import Settings
from abcli.lab.shared_keys import OBSERVABLES
from abcli.lab.simulation import Lab, Simulation
from abcli.lab.step_check.methods import candidates
from abcli.lab.study import Study
from abcli.model.sde import Model
from abcli.outputs.chart import Chart, Curve, Panel
from abcli.outputs.report import Report
from abcli.outputs.table import Cell, View

TOLERANCE = Key(
    "tolerance",
    SizeOrPercentage(),
    Tolerance(1.0, percent=True),
    "The half-width to reach, bias included: a size, or a percentage of the value.",
    "0.1%",
)
MAX_WORK = Key(
    "max_work",
    Count(10**6, 10**14),
    2 * 10**10,
    "The most path-steps to spend where abcli chooses the step.",
    "1e11",
)

_COLUMNS = ("quantity", "value", "ci_low", "ci_high", "verdict", "scheme", "dt", "work")
_LEVEL_COLUMNS = ("quantity", "dt", "term", "mean", "variance", "samples", "used")
_WORTH_A_TRIAL = 2e9  # in the engine's units of work: about what it takes to compile another scheme


def _observables(settings: Settings) -> dict[str, Expression]:
    asked = settings[OBSERVABLES] or {state: Name(state) for state in settings.states}
    return {name: settings.equation.resolve(tree) for name, tree in asked.items()}


def _ladders(settings: Settings, model: Model) -> list[Ladder]:
    own = replace(settings, models=(model,))
    return [Ladder(own, scheme, _observables(own)) for scheme in candidates(own)]


def plan(settings: Settings) -> list[Simulation]:
    """A level of the first trial. The rest follows from what it shows."""
    if not (ladders := _ladders(settings, settings.models[0])):
        raise SettingError(
            "schemes",
            "none of these tends to the right law for this equation. Leave `schemes` out.",
        )
    simulation = ladders[0].simulation(5, True)
    return [replace(simulation, job=replace(simulation.job, paths=range(2**15)))]


def _begun(settings: Settings, model: Model, lab: Lab) -> tuple[Search, int]:
    """With the scheme whose trial foresees the least work. Also the path-steps of the others."""
    limit, trials = settings[MAX_WORK] // len(settings.models), list[tuple[float, Search]]()
    for ladder in _ladders(settings, model) or _ladders(
        replace(settings, left_open=frozenset({"schemes"})), model
    ):
        spent = sum(search.ladder.work for _, search in trials)
        if trials and (min(cost for cost, _ in trials) < _WORTH_A_TRIAL or spent > limit / 10):
            break
        search = Search(ladder, settings[TOLERANCE], lab, limit - spent)
        foreseen = search.widen()
        trials.append((foreseen.cost if foreseen else math.inf, search))
    best = min(trials, key=lambda trial: trial[0])[1]
    others = sum(search.ladder.work for _, search in trials if search is not best)
    best.limit = limit - others
    return best, others


def forecast(settings: Settings, lab: Lab) -> float:
    total = 0.0
    for model in settings.models:
        search, others = _begun(settings, model, lab)
        foreseen = search.plan()
        total += others + min(
            search.limit, search.ladder.work + search.steps_left(foreseen) if foreseen else math.inf
        )
    return total


def _level_rows(search: Search, chosen: Plan) -> Iterator[tuple[Cell, ...]]:
    settings = search.ladder.settings
    for name, own in zip(search.ladder.observables, search.levels(), strict=True):
        terms = [(chosen.base, "base", own.values[chosen.base], True)]
        terms += [
            (k, "gap", sums, chosen.base < k <= chosen.finest)
            for k, sums in sorted(own.gaps.items())
        ]
        for level, term, sums, used in terms:
            count, mean, m2 = sums[:3].tolist()
            yield (
                name,
                settings.dt(2**level),
                term,
                mean,
                m2 / (count - 1),
                int(count),
                "yes" if used else "no",
            )


def _panels(name: str, rows: Sequence[tuple[Cell, ...]]) -> Iterator[Panel]:
    """The base's row comes first."""
    dt, mean, variance, samples = np.array([(r[1], *r[3:6]) for r in rows], dtype=float).T
    used = np.array([row[-1] == "yes" for row in rows])
    gap = np.arange(len(rows)) > 0
    margin = 1.96 * np.sqrt(variance / samples)
    for label, y in (
        ("size of the mean", np.abs(mean)),
        ("variance", variance),
        ("samples", samples),
    ):
        curves = []
        for style, (kind, own) in enumerate(
            (
                ("base level", ~gap),
                ("gap to the level before", gap & used),
                ("gap, for the bias or in the trial", gap & ~used),
            )
        ):
            bars = label.endswith("mean")
            low, high = (
                (np.maximum(y - margin, y / 10)[own], (y + margin)[own]) if bars else (None, None)
            )
            if own.any():
                curves.append(Curve(dt[own], y[own], kind, style, "markers", low, high))
        yield Panel(name, curves, y_label=label)


def _remedy(search: Search, answer: Answer) -> str:
    if "limit" not in answer.reason:
        return "Ask for a quantity that more paths bear on, or see `abcli check`."
    width, foreseen = answer.sampling + answer.bias, search.plan()
    needed = 2 * (search.ladder.work + search.steps_left(foreseen)) if foreseen else math.inf
    more = (
        f"`max_work: 1e{math.ceil(math.log10(max(needed, 2 * search.limit)))}`, or "
        if needed < 1e14
        else ""
    )
    return (
        f"Set {more}`tolerance: {1.3 * width:.2g}`."
        if math.isfinite(width)
        else "Raise `max_work`."
    )


def run(settings: Settings, planned: Sequence[Simulation], lab: Lab) -> Report:
    labels = Labels(settings)
    rows, level_rows, lines, notes, warnings = [], [], [], [], []
    panels: list[Panel] = []
    for model in settings.models:
        search, others = _begun(settings, model, lab)
        chosen, ladder = search.run(), search.ladder
        dt, work, levels = (
            settings.dt(2**chosen.finest),
            ladder.work + others,
            list(_level_rows(search, chosen)),
        )
        level_rows += [(model, row) for row in levels]
        for name, answer in zip(ladder.observables, search.answers(chosen), strict=True):
            width, verdict = answer.sampling + answer.bias, "unresolved" if answer.reason else "ok"
            low, high = (
                (answer.value - width, answer.value + width)
                if math.isfinite(width)
                else (None, None)
            )
            rows.append(
                (model, (name, answer.value, low, high, verdict, ladder.scheme.name, dt, work))
            )
            parts = (
                rounded(answer.sampling, 2),
                rounded(answer.bias if math.isfinite(width) else None, 2),
            )
            lines.append(
                [
                    *labels.cells(model),
                    name,
                    *resolving(answer.value, low, high, 5),
                    *parts,
                    verdict,
                ]
            )
            subject = joined(name, labels.of(model))
            panels += _panels(f"{subject} ({verdict})", [row for row in levels if row[0] == name])
            if answer.reason:
                warnings.append(
                    f"{subject} is unresolved: {answer.reason}. {_remedy(search, answer)}"
                )
        how = (
            f"on {chosen.finest - chosen.base + 1} levels, from {2**chosen.base:,} to "
            f"{2**chosen.finest:,} steps"
        )
        if chosen.base == chosen.finest:
            how = f"on one level of {2**chosen.finest:,} steps, since more would gain nothing"
        notes.append(
            f"{joined(ladder.scheme.name.upper(), labels.of(model))} {how}; {work:.2g} path-steps."
        )
    title = labels.title(f"to within {settings[TOLERANCE]}", offset=False, step=False)
    notes.append("The interval is the sampling error and a bound on the bias, added.")
    header = [*labels.header, "quantity", "value", INTERVAL, "sampling", "bias", "verdict"]
    return Report(
        {"": labels.table(_COLUMNS, rows), "-levels": labels.table(_LEVEL_COLUMNS, level_rows)},
        {"": Chart(title, DT_AXIS, "", panels, True, True)},
        [View(title, header, lines, notes)],
        warnings,
    )


ESTIMATE = Study(
    name="estimate",
    purpose="a mean to a tolerance, bias included, by multilevel Monte Carlo",
    keys=(OBSERVABLES, TOLERANCE, MAX_WORK),
    schemes=(),
    samples=2048,
    tables=("", "-levels"),
    charts=("",),
    plan=plan,
    run=run,
    chooses_step=True,
    measures_bias=lambda _: True,
    generator="xoshiro",
    forecast=forecast,
)
