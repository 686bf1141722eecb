"""Runs an experiment. The command line and the Python API are both callers of this."""

import signal
import time
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from itertools import chain, zip_longest

from abcli.diagnosis.assumptions import assumption_warnings
from abcli.errors import AbcliWarning, RunError
from abcli.execution.bundles import Bundler
from abcli.execution.checkpoint import Checkpoint
from abcli.execution.pool import Pool, Threads
from abcli.execution.scheduler import Scheduler
from abcli.outputs import provenance
from abcli.outputs.folder import OutputFolder
from abcli.outputs.page import page
from abcli.outputs.painter import Painter
from abcli.outputs.report import PAGE, Report, files_of
from abcli.spec.experiment import Experiment, Planned


class Listener:
    """Hears how a run goes. This one ignores it all."""

    def note(self, text: str) -> None: ...

    def warnings(self, texts: Sequence[str]) -> None: ...

    def progress(self, label: str, fraction: float) -> None:
        """`fraction` is of the whole experiment."""

    def finished(self, planned: Planned, report: Report) -> None: ...


@dataclass(frozen=True)
class Outcome:
    reports: dict[str, Report]
    timings: dict[str, float]
    warnings: list[str]
    settled: list[Planned]  # with what each study chose for itself


@contextmanager
def open_pool(
    jobs: int | None,
    scheduler: str | None = None,
    wait: float = 0.0,
    listener: Listener | None = None,
) -> Iterator[Pool]:
    if scheduler is None:
        pool: Pool = Threads(jobs)
    else:
        from abcli.execution.cluster import Cluster

        pool = Cluster(scheduler, wait, (listener or Listener()).note)
    try:
        yield pool
    finally:
        pool.close()


def schedulers_of(
    experiments: Sequence[Experiment],
    pool: Pool,
    listener: Listener,
    checkpoints: Sequence[Checkpoint] = (),
) -> list[Scheduler]:
    """Return each experiment's scheduler. They know each other's jobs, and so can share noise."""
    bundler, found = Bundler(), []
    for experiment, checkpoint in zip_longest(experiments, checkpoints):
        found.append(Scheduler(pool, checkpoint, listener.progress, bundler, checkpoints))
        for planned in experiment.studies:
            planned.plan.announce(found[-1])
    return found


def compute(
    experiment: Experiment,
    pool: Pool,
    listener: Listener,
    scheduler: Scheduler | None = None,
    painter: Painter | None = None,
) -> Outcome:
    """Run the studies. A command with other experiments or a checkpoint gives the `scheduler`."""
    scheduler = scheduler or schedulers_of([experiment], pool, listener)[0]
    outcome = Outcome({}, {}, [], [])
    said: set[str] = set()

    def warn(where: str, texts: Sequence[str]) -> None:
        new = [where + text for text in dict.fromkeys(texts) if text not in said]
        said.update(texts)
        outcome.warnings.extend(new)
        listener.warnings(new)

    for note in experiment.notes:
        listener.note(note)
    warn("", experiment.warnings)
    for planned in experiment.studies:
        study, settings, began = planned.study, planned.settings, time.perf_counter()
        where = f"{settings.label}: "
        warn(where, assumption_warnings(settings, study.measures_bias(settings)))
        try:
            found = planned.plan.run(scheduler)
        except RunError as error:
            raise RunError(f"{where}{error}") from None
        report = study.report(settings, found.answer)
        if painter:
            painter.expect(report.charts.values())
        outcome.timings[settings.key] = time.perf_counter() - began
        listener.finished(planned, report)
        for note in found.notes:
            listener.note(where + note)
        outcome.settled.append(replace(planned, settings=study.settled(settings, found.answer)))
        warn(where, [*found.warnings, *report.warnings])
        outcome.reports[settings.key] = report
    return outcome


def file_names(experiment: Experiment, formats: Sequence[str]) -> list[str]:
    names = [name for planned in experiment.studies for name in planned.file_names(formats)]
    return names + [PAGE] * ("html" in formats)


@contextmanager
def _unbroken() -> Iterator[None]:
    """Ignore Ctrl-C meanwhile, so that a second one cannot cut short what the first has begun."""
    before = None
    with suppress(ValueError):  # only the main thread gets signals
        before = signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        yield
    finally:
        if before is not None:
            signal.signal(signal.SIGINT, before)


def run_into(
    runs: Sequence[tuple[Experiment, OutputFolder]],
    pool: Pool,
    listener: Listener,
    formats: Sequence[str],
    painter: Painter,
    fresh: bool,
) -> None:
    """Compute, resuming if that is possible, and write the files. The folders must be claimed."""
    checkpoints = []
    try:
        for experiment, folder in runs:
            checkpoint = Checkpoint(folder.work, experiment.digest(), listener.note)
            checkpoints.append(checkpoint)
            with folder.writing():
                checkpoint.begin(fresh)
        schedulers = schedulers_of([own for own, _ in runs], pool, listener, checkpoints)
        for (experiment, folder), checkpoint, scheduler in zip(
            runs, checkpoints, schedulers, strict=True
        ):
            with folder.writing():
                outcome = compute(experiment, pool, listener, scheduler, painter)
                if experiment is not runs[-1][0]:
                    checkpoint.save()
            try:
                _write(experiment, outcome, folder, formats, painter, listener)
            except Exception:
                with suppress(OSError):  # however short the run, it need not be computed again
                    checkpoint.save()
                raise
    except (KeyboardInterrupt, RunError) as stop:
        with _unbroken():
            for checkpoint in checkpoints:
                with suppress(OSError):  # the fault at hand is the one to report
                    (checkpoint.refresh if isinstance(stop, RunError) else checkpoint.save)()
        raise
    # Only now, so that a command of several specs does not redo the finished ones.
    for checkpoint in checkpoints:
        checkpoint.remove()


def _write(
    experiment: Experiment,
    outcome: Outcome,
    folder: OutputFolder,
    formats: Sequence[str],
    painter: Painter,
    listener: Listener,
) -> None:
    spec = replace(experiment, studies=outcome.settled).resolved_spec()
    seed = experiment.studies[0].settings.seed
    record = provenance.new_record(spec, seed, outcome.timings, outcome.warnings)
    files = (f for study in outcome.reports.items() for f in files_of(*study, formats, painter))
    with warnings.catch_warnings(record=True) as heard:  # from drawing the figures
        warnings.simplefilter("always", AbcliWarning)
        pages = [(PAGE, page(record, outcome.reports))] if "html" in formats else []
        earlier = folder.commit(chain(files, pages), record)
    listener.warnings(list(dict.fromkeys(str(own.message) for own in heard)))
    listener.note(f"Wrote {len(file_names(experiment, formats)) + 1} files to {folder.path}")
    if earlier:
        listener.note(f"From earlier runs, and marked so in run.json: {', '.join(earlier)}")
