"""Study `estimate`: a mean to a tolerance, with its bias inside the interval."""

import math
from collections.abc import Sequence
from dataclasses import replace

from abcli.errors import SettingError
from abcli.lab.keys import Count, Key, SizeOrPercentage, Tolerance
from abcli.lab.labels import DT_AXIS, INTERVAL, Labels, joined, resolving, rounded
from abcli.lab.multilevel import report
from abcli.lab.multilevel.campaign import Campaign, observables_of
from abcli.lab.multilevel.ladder import LEAST_LEVEL, Ladder
from abcli.lab.scales import Scale
from abcli.lab.settings import Settings
from abcli.lab.shared_keys import OBSERVABLES
from abcli.lab.simulation import Lab, Simulation
from abcli.lab.step_check.methods import candidates
from abcli.lab.study import Study
from abcli.model.sde import Model
from abcli.outputs.chart import Chart, Panel
from abcli.outputs.report import Report
from abcli.outputs.table import View

_MOST_WORK = 10**14

TOLERANCE = Key(
    "tolerance",
    SizeOrPercentage(),
    Tolerance(1.0, percent=True),
    "The half-width to reach, bias included: a size, or a percentage of the value.",
    "0.1%",
)
MAX_WORK = Key(
    "max_work",
    Count(10**6, _MOST_WORK),
    2 * 10**10,
    "The most path-steps to spend where abcli chooses the step.",
    "1e11",
)

_COLUMNS = ("quantity", "value", "ci_low", "ci_high", "verdict", "scheme", "dt", "work")


def plan(settings: Settings) -> list[Simulation]:
    """A level of the first trial. The rest follows from what it shows."""
    alone = [replace(settings, models=(model,)) for model in settings.models]
    if not all(found := [candidates(own) for own in alone]):
        raise SettingError(
            "schemes",
            "none of these tends to the right law for this equation. Leave `schemes` out.",
        )
    ladder = Ladder(alone[0], found[0][0], observables_of(settings), None, Scale())
    simulation = ladder.simulation(LEAST_LEVEL, True)
    return [replace(simulation, job=replace(simulation.job, paths=range(2**13)))]


def _campaign(settings: Settings, model: Model, lab: Lab) -> Campaign:
    return Campaign(settings, model, settings[TOLERANCE], lab, settings[MAX_WORK])


def forecast(settings: Settings, lab: Lab) -> float:
    return sum(_campaign(settings, model, lab).forecast() for model in settings.models)


def run(settings: Settings, planned: Sequence[Simulation], lab: Lab) -> Report:
    labels = Labels(settings)
    rows, level_rows, lines, notes, unresolved = [], [], [], [], []
    panels: list[Panel] = []
    warnings: list[str] = []
    campaigns = [_campaign(settings, model, lab) for model in settings.models]
    found = [campaign.run() for campaign in campaigns]
    for model, campaign, answers in zip(settings.models, campaigns, found, strict=True):
        scheme, work = campaign.ladder.scheme.name, campaign.work
        for answer in answers:
            name, value, width = answer.name, answer.value, answer.width
            verdict, dt = "unresolved" if answer.obstacle else "ok", settings.dt(2**answer.finest)
            low, high = (value - width, value + width) if math.isfinite(width) else (None, None)
            rows.append((model, (name, value, low, high, verdict, scheme, dt, work)))
            bias = answer.bias if math.isfinite(width) else None
            shown = *resolving(value, low, high, 5), rounded(answer.sampling, 2), rounded(bias, 2)
            lines.append([*labels.cells(model), name, *shown, verdict])
            subject, own = joined(name, labels.of(model)), list(report.level_rows(settings, answer))
            level_rows += [(model, row) for row in own]
            panels += report.panels(f"{subject} ({verdict})", own)
            notes.append(f"{subject}: {scheme.upper()} {report.method(answer)}.")
            if answer.obstacle:
                unresolved.append((subject, answer))
        if change := campaign.ladder.change:
            notes.append(report.uneven_steps(change, labels.of(model)))
        warnings += [joined(labels.of(model), text) for text in campaign.warnings]
    every, tolerance = [answer for answers in found for answer in answers], settings[TOLERANCE]
    warnings += [
        f"{subject} is unresolved: {report.flaw(answer, every, tolerance, len(found), _MOST_WORK)}"
        for subject, answer in unresolved
    ]
    notes.append(f"It took {sum(campaign.work for campaign in campaigns):.2g} path-steps.")
    title = labels.title(f"to within {settings[TOLERANCE]}", offset=False, step=False)
    notes.append("The half-width is a margin for sampling and a bound on the bias, added.")
    header = [*labels.header, "quantity", "value", INTERVAL, "sampling", "bias", "verdict"]
    return Report(
        {
            "": labels.table(_COLUMNS, rows),
            "-levels": labels.table(report.LEVEL_COLUMNS, level_rows),
        },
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
