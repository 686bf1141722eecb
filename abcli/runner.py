"""Runs an experiment. The command line and the Python API are both callers of this."""

import hashlib
import time
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from itertools import chain, count, zip_longest

from abcli.arrays import Arrays
from abcli.engine.job import Job, PathFailure
from abcli.engine.timing import seconds_per_path
from abcli.errors import RunError
from abcli.execution.agenda import Agenda, Task
from abcli.execution.checkpoint import Checkpoint
from abcli.execution.pool import Pool, Threads
from abcli.execution.progress import execute
from abcli.lab.assumptions import assumption_warnings
from abcli.lab.simulation import Lab
from abcli.outputs import provenance
from abcli.outputs.folder import OutputFolder
from abcli.outputs.page import page
from abcli.outputs.painter import Painter
from abcli.outputs.report import PAGE, Report, files_of
from abcli.spec.experiment import Experiment, Planned
from abcli.version import ENGINE_VERSION

CHECKPOINT_SECONDS = 4.0

# For the estimate of disk space.
_CELL_BYTES = 16
_FIGURE_BYTES = 120_000


class Listener:
    """Hears how a run goes. This one ignores it all."""

    def note(self, text: str) -> None: ...

    def warning(self, text: str) -> None: ...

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


def _content(label: str, job: Job) -> str:
    return f"{label} {job.outline}"


def _aside_name(content: str, occurrence: int = 1) -> str:
    """Planned jobs are numbered. An aside is named by what it computes, so that adding one leaves
    the names in older checkpoints valid."""
    digest = hashlib.sha256(f"{content} {occurrence}".encode())
    return f"aside-{digest.hexdigest()[:16]}"


class _Run:
    """Executes an experiment's jobs in turn, reporting progress and keeping the checkpoint."""

    def __init__(
        self,
        experiment: Experiment,
        pool: Pool,
        listener: Listener,
        checkpoint: Checkpoint | None,
        agenda: Agenda,
    ) -> None:
        self.pool, self.listener, self.checkpoint, self.agenda = pool, listener, checkpoint, agenda
        self.label, self._study = "", 0
        self._numbers, self._planned = count(), 0
        self._asides: Counter[str] = Counter()
        self._work = sum(s.job.work for planned in experiment.studies for s in planned.simulations)
        self._work_done = self._expected = 0.0
        self._saved_at = time.monotonic()

    def begin(self, planned: Planned) -> None:
        self.expect(0.0)
        self.label, self._study = planned.settings.label, id(planned)
        self._numbers = count(self._planned)
        self._planned += len(planned.simulations)

    def expect(self, work: float) -> None:
        self._work, self._expected = self._work + work - self._expected, work

    def _name(self, job: Job, aside: bool) -> str:
        if not aside:
            return str(next(self._numbers))
        self._asides[content := _content(self.label, job)] += 1
        return _aside_name(content, self._asides[content])

    def begun_paths(self, job: Job) -> range:
        """Return the paths of an aside, or those with which the checkpoint has begun the same.

        An earlier release may have asked for another number of them, and its work is kept.
        """
        if (checkpoint := self.checkpoint) is None:
            return job.paths
        for batch in checkpoint.batches_like(job):
            name = _aside_name(_content(self.label, batch))
            if checkpoint.progress_of(name, checkpoint.as_begun(name, batch)):
                return batch.paths
        return job.paths

    def execute(self, job: Job, aside: bool) -> Arrays:
        name = self._name(job, aside)
        if aside:
            self._work += max(0.0, job.work - self._expected)
            self._expected = max(0.0, self._expected - job.work)

        def on_fraction(fraction: float) -> None:
            done = self._work_done + job.work * fraction
            self.listener.progress(self.label, min(1.0, done / self._work))
            if time.monotonic() - self._saved_at > CHECKPOINT_SECONDS:
                for checkpoint in self.agenda.checkpoints:
                    checkpoint.save()
                self._saved_at = time.monotonic()

        key = (self._study, name) if aside else job
        summary = self.agenda.run(key, Task(job, name, self.checkpoint), self.pool, on_fraction)
        self._work_done += job.work
        return summary


def agenda_of(experiments: Sequence[Experiment], checkpoints: Sequence[Checkpoint] = ()) -> Agenda:
    agenda = Agenda(checkpoints)
    for experiment, checkpoint in zip_longest(experiments, checkpoints):
        jobs = ((p.study, s.job) for p in experiment.studies for s in p.simulations)
        for number, (study, job) in enumerate(jobs):
            if study.shares_noise:
                agenda.expect(job, Task(job, str(number), checkpoint))
        for planned in experiment.studies:
            if any(simulation.job in agenda for simulation in planned.simulations):
                for aside in planned.study.asides(planned.settings):
                    name = _aside_name(_content(planned.settings.label, aside.job))
                    agenda.expect((id(planned), name), Task(aside.job, name, checkpoint))
    return agenda


def compute(
    experiment: Experiment,
    pool: Pool,
    listener: Listener,
    agenda: Agenda | None = None,
    checkpoint: Checkpoint | None = None,
    painter: Painter | None = None,
) -> Outcome:
    """The `agenda` is that of the whole command, if it has other experiments or checkpoints."""
    outcome = Outcome({}, {}, [], [])
    said: set[str] = set()

    def warn(where: str, texts: Sequence[str]) -> None:
        for text in texts:
            if text not in said:
                said.add(text)
                outcome.warnings.append(where + text)
                listener.warning(where + text)

    for note in experiment.notes:
        listener.note(note)
    warn("", experiment.warnings)
    run = _Run(experiment, pool, listener, checkpoint, agenda or agenda_of([experiment]))
    for planned in experiment.studies:
        settings, began = planned.settings, time.perf_counter()
        lab = Lab(run.execute, begun_by=checkpoint.begun_by if checkpoint else ENGINE_VERSION)
        lab.expect, lab.begun_paths = run.expect, run.begun_paths
        run.begin(planned)
        warn(f"{run.label}: ", assumption_warnings(settings, planned.study.measures_bias(settings)))
        try:
            report = planned.study.run(settings, planned.simulations, lab)
        except RunError as error:
            raise RunError(f"{run.label}: {error}") from None
        if painter:
            painter.expect(report.charts.values())
        for note in lab.notes:
            listener.note(f"{run.label}: {note}")
        outcome.settled.append(replace(planned, settings=lab.chosen or settings))
        warn(f"{run.label}: ", [*lab.warnings, *report.warnings])
        outcome.reports[settings.key] = report
        outcome.timings[settings.key] = time.perf_counter() - began
        listener.finished(planned, report)
    return outcome


def file_names(experiment: Experiment, formats: Sequence[str]) -> list[str]:
    names = [name for planned in experiment.studies for name in planned.file_names(formats)]
    return names + [PAGE] * ("html" in formats)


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
        agenda = agenda_of([experiment for experiment, _ in runs], checkpoints)
        for (experiment, folder), checkpoint in zip(runs, checkpoints, strict=True):
            with folder.writing():
                outcome = compute(experiment, pool, listener, agenda, checkpoint, painter)
                if experiment is not runs[-1][0]:
                    checkpoint.save()
            try:
                _write(experiment, outcome, folder, formats, painter, listener)
            except Exception:
                with suppress(OSError):  # however short the run, it need not be computed again
                    checkpoint.save()
                raise
    except (KeyboardInterrupt, RunError) as stop:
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
    pages = [(PAGE, page(record, outcome.reports))] if "html" in formats else []
    earlier = folder.commit(chain(files, pages), record)
    listener.note(f"Wrote {len(file_names(experiment, formats)) + 1} files to {folder.path}")
    if earlier:
        listener.note(f"From earlier runs, and marked so in run.json: {', '.join(earlier)}")


def foreseen_steps(planned: Planned, jobs: int | None) -> float:
    """Path-steps. A study that has a tolerance runs a short trial to tell."""
    if planned.study.forecast is None:
        return planned.path_steps
    with open_pool(jobs) as pool:
        return planned.study.forecast(planned.settings, Lab(lambda job, _: execute(job, pool)))


def estimate_seconds(planned: Planned, workers: int) -> float:
    """From a short trial of each job, without compilation and figures."""
    seconds = 0.0
    for job in (simulation.job for simulation in planned.simulations):
        with suppress(PathFailure):  # the run itself will report it
            seconds += seconds_per_path(job) * len(job.paths) / min(workers, job.chunk_count)
    return seconds


def estimate_bytes(planned: Planned, formats: Sequence[str]) -> int:
    settings = planned.settings
    rows = planned.study.rows(settings) + len(planned.simulations[0].cases)
    figures = sum(not name.endswith((".csv", ".tex")) for name in planned.file_names(formats))
    return (
        rows * _CELL_BYTES * (4 + len(settings.equation.parameters) // 4) + figures * _FIGURE_BYTES
    )
