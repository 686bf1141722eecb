"""`abcli run --dry-run`: the work, the time and the disk space that a run would take."""

import time
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from abcli import runner
from abcli.arrays import evenly
from abcli.cli import display
from abcli.cli.reporter import Reporter, duration
from abcli.errors import AbcliError
from abcli.execution.cores import usable_cores
from abcli.execution.pool import Pool
from abcli.execution.scheduler import Scheduler
from abcli.inference.planning import plan_of
from abcli.outputs.table import View
from abcli.spec.experiment import Experiment, Planned

_REHEARSAL = 6.0  # seconds, for one study
_GROWTH = 4  # in the number of sets, from one rehearsal to the next
_CELL_BYTES = 16
_FIGURE_BYTES = 120_000


class _OutOfTime(Exception):
    """A rehearsal has run past its deadline."""


class Forecast(NamedTuple):
    path_steps: float
    seconds: float
    is_least: bool  # whether the run may take much longer


def _part(planned: Planned, count: int) -> Planned:
    """Return the study on so many of its groups of sets, with their share of any limit on work."""
    settings = planned.settings
    models = tuple(model for group in evenly(planned.plan.groups, count) for model in group)
    share, own = len(models) / len(settings.models), dict(settings.own)
    for key in (key for key in planned.study.keys if key.name == "max_work"):
        own[key.name] = int(settings[key] * share)
    settings = replace(settings, models=models, own=own)
    return replace(planned, settings=settings, plan=plan_of(planned.study.ask(settings)))


def _timed(planned: Planned, pool: Pool, deadline: float) -> float:
    def on_progress(label: str, fraction: float) -> None:
        if time.perf_counter() > deadline:
            raise _OutOfTime

    began = time.perf_counter()
    planned.plan.announce(scheduler := Scheduler(pool, on_progress=on_progress))
    planned.study.report(planned.settings, planned.plan.run(scheduler).answer)
    return time.perf_counter() - began


def _rehearsals(planned: Planned, pool: Pool) -> Iterator[tuple[int, float]]:
    """Yield growing numbers of groups with their seconds, for as long as there is time."""
    deadline, total, count = time.perf_counter() + _REHEARSAL, len(planned.plan.groups), 1
    with suppress(_OutOfTime, AbcliError):  # the run itself will report a fault
        yield 1, _timed(_part(planned, 1), pool, deadline)  # this one also compiles
        deadline = time.perf_counter() + _REHEARSAL
        while True:
            yield count, _timed(_part(planned, count), pool, deadline)
            if count == total:
                return
            count = min(total, _GROWTH * count)


def forecast(planned: Planned, jobs: int | None) -> Forecast:
    """Foresee a study's work from its steps, and from short rehearsals on a few of its sets.

    The steps miss what a set costs beside them, such as a solve, a check or the choice of a step.
    """
    total, workers = len(planned.plan.groups), min(jobs or usable_cores(), usable_cores())
    with runner.open_pool(jobs) as pool:
        few = _part(planned, _GROWTH) if "samples" in planned.study.chooses else planned
        steps = few.plan.foreseen_steps(Scheduler(pool)) * total / len(few.plan.groups)
        stepping = few.plan.seconds(workers) * steps / few.plan.path_steps
        is_long = stepping / total > _REHEARSAL
        timed = {} if is_long else dict(_rehearsals(planned, pool))
    if not timed:
        is_open = "dt" in planned.settings.left_open and not (is_long and planned.plan.is_foreseen)
        return Forecast(steps, max(stepping, total * _REHEARSAL * is_open), is_open)
    *_, (fewer, before), (count, seconds) = (0, 0.0), *timed.items()
    return Forecast(
        steps, seconds + (total - count) * max(0, seconds - before) / (count - fewer), False
    )


def _bytes(planned: Planned, formats: Sequence[str]) -> int:
    settings = planned.settings
    rows = planned.study.rows(settings) + len(planned.plan.simulations[0].cases)
    figures = sum(not name.endswith((".csv", ".tex")) for name in planned.file_names(formats))
    return (
        rows * _CELL_BYTES * (4 + len(settings.equation.parameters) // 4) + figures * _FIGURE_BYTES
    )


def show(experiment: Experiment, folder: Path, formats: Sequence[str], jobs: int | None) -> None:
    reporter = Reporter(None, quiet=False)
    for note in experiment.notes:
        reporter.note(note)
    reporter.warnings(experiment.warnings)
    workers, rows = min(jobs or usable_cores(), usable_cores()), []
    notes = [f"Times are estimates for {workers} threads here, without start-up and figures."]
    for planned in experiment.studies:
        settings, found = planned.settings, forecast(planned, jobs)
        rows.append(
            [
                settings.key,
                str(len(settings.models)),
                ", ".join(scheme.name for scheme in settings.schemes),
                "-" if "samples" in planned.study.chooses else f"{settings.samples:,}",
                f"{found.path_steps:.2g}",
                "over " * found.is_least + duration(found.seconds),
                f"{_bytes(planned, formats) / 1e6:.1f} MB",
            ]
        )
        if "dt" in settings.left_open and not planned.plan.is_foreseen:
            notes.append(
                f"{settings.key} chooses its step as it runs. Its steps are the least it can take, "
                "and `max_work` the most."
            )
    header = ["study", "sets", "schemes", "paths", "steps in all", "time", "disk"]
    names = ", ".join(runner.file_names(experiment, formats))
    notes.append(f"Would write to {folder}: {names}, run.json")
    display.show(View(f"{experiment.name}: dry run", header, rows, notes))
