"""Runs the jobs of a command in turn, reports their progress and keeps their checkpoints.

A job that a study plans is numbered in the checkpoint. A job that depends on results, such as a
check, is an aside. It is named by what it computes, so that adding one leaves other names valid.
"""

import hashlib
import time
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import count
from typing import TypeVar

from abcli.arrays import Arrays
from abcli.execution.bundles import Bundler
from abcli.execution.checkpoint import Checkpoint, Task
from abcli.execution.job import Job
from abcli.execution.pool import Pool
from abcli.execution.progress import Progress, execute
from abcli.version import ENGINE_VERSION

T = TypeVar("T")

CHECKPOINT_SECONDS = 4.0


class Scheduler:
    """The scheduler of one experiment. The `bundler` and the `checkpoints` are the command's."""

    def __init__(
        self,
        pool: Pool,
        checkpoint: Checkpoint | None = None,
        on_progress: Callable[[str, float], None] = lambda label, fraction: None,
        bundler: Bundler | None = None,
        checkpoints: Sequence[Checkpoint] = (),
    ) -> None:
        self._pool, self._checkpoint, self._on_progress = pool, checkpoint, on_progress
        self._bundler, self._checkpoints = bundler or Bundler(), checkpoints
        self._first_numbers, self._planned = dict[str, int](), 0
        self._label, self._numbers, self._asides = "", count(), Counter[str]()
        self._work = self._work_done = self._expected = self._shown = 0.0
        self._parts, self._parts_done, self._shown_before = 1, 0, 0.0  # of the present study
        self._planned_work = dict[str, float]()  # up to the end of each study
        self._saved_at = time.monotonic()

    @property
    def begun_by(self) -> int:
        """Return the version of the engine that began the run, which may be an earlier one."""
        return self._checkpoint.begun_by if self._checkpoint else ENGINE_VERSION

    def plan(self, label: str, jobs: Iterable[Job], may_share_noise: bool) -> None:
        """Announce the planned jobs of the next study. All are announced before any is run."""
        self._first_numbers[label] = self._planned
        for job in jobs:
            if may_share_noise:
                self._bundler.expect(job, Task(job, str(self._planned), self._checkpoint))
            self._planned, self._work = self._planned + 1, self._work + job.work
        self._planned_work[label] = self._work + len(self._first_numbers)  # never 0

    def begin(self, label: str) -> None:
        self.expect(0.0)
        self._label, self._numbers = label, count(self._first_numbers[label])
        self.divide(1)

    def divide(self, parts: int) -> None:
        """Tell the progress bar that the study has so many like parts, whose work is not known."""
        self._parts, self._parts_done, self._shown_before = parts, 0, self._shown

    def finish_parts(self, parts: int = 1) -> None:
        """Move the bar through the study's share of it, however little work the parts took."""
        self._parts_done += parts
        if self._parts > 1 and self._label in self._planned_work:
            end = self._planned_work[self._label] / max(self._planned_work.values())
            least = self._shown_before + (end - self._shown_before) * self._parts_done / self._parts
            self._shown = max(self._shown, least)
            self._show(self._work_done)

    def in_turn(self, parts: Sequence[T]) -> Iterator[T]:
        self.divide(len(parts))
        for part in parts:
            yield part
            self.finish_parts()

    def expect(self, work: float) -> None:
        """Tell the progress bar of the work in the asides that are foreseen from now on."""
        self._work, self._expected = self._work + work - self._expected, work

    def spend(self, work: float) -> None:
        """Tell the progress bar of work that was no job, such as a solve."""
        self._work += max(0.0, work - self._expected)
        self._expected, self._work_done = max(0.0, self._expected - work), self._work_done + work
        self._show(self._work_done)

    def _show(self, done: float) -> None:
        """Report the progress. It waits, and does not go back, when more work comes into view."""
        share = min(1.0, (self._parts_done + 1) / self._parts)
        most = self._shown_before + (1 - self._shown_before) * share
        self._shown = max(self._shown, min(most, done / max(self._work, 1.0)))
        self._on_progress(self._label, self._shown)

    def _aside_name(self, content: str, occurrence: int) -> str:
        digest = hashlib.sha256(f"{self._label} {content} {occurrence}".encode())
        return f"aside-{digest.hexdigest()[:16]}"

    def begun_paths(self, job: Job, content_for: Callable[[range], str]) -> range:
        """Return the paths with which the checkpoint has begun this aside, or else the job's own.

        An earlier release may have asked for another number of them, and its work is kept.
        """
        for paths in self._checkpoint.ranges_like(job) if self._checkpoint else ():
            if self._checkpoint and self._aside_name(content_for(paths), 1) in self._checkpoint:
                return paths
        return job.paths

    def run_planned(self, job: Job) -> Arrays:
        return self._run(job, str(next(self._numbers)))

    def run_aside(self, job: Job, content: Callable[[], str]) -> Arrays:
        """Run an aside. Its `content` tells it from the study's others, in any process."""
        self._work += max(0.0, job.work - self._expected)
        self._expected = max(0.0, self._expected - job.work)
        if self._checkpoint is None:
            return self._run(job, "")
        self._asides[key := f"{self._label} {(text := content())}"] += 1
        return self._run(job, self._aside_name(text, self._asides[key]))

    def _run(self, job: Job, name: str) -> Arrays:
        def on_fraction(fraction: float) -> None:
            self._show(self._work_done + job.work * fraction)
            if time.monotonic() - self._saved_at > CHECKPOINT_SECONDS:
                for checkpoint in self._checkpoints:
                    checkpoint.save()
                self._saved_at = time.monotonic()

        def note(progress: Progress) -> None:
            task.note(progress)
            on_fraction(progress.fraction(task.job))

        bundled = self._bundler.advanced(job, self._pool, on_fraction)
        task = bundled or Task(job, name, self._checkpoint)
        summary = execute(task.job, self._pool, task.progress, note)
        self._work_done += job.work
        return summary
