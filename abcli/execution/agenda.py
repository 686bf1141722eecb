"""The jobs that a command has yet to run, so that those with the same noise can run together."""

from collections.abc import Callable, Hashable, Sequence
from contextlib import suppress

from abcli.arrays import Arrays
from abcli.engine.bundle import Bundle, joined, part_of, shared_chunks
from abcli.engine.chunk import Carry
from abcli.engine.job import Job, PathFailure
from abcli.execution.checkpoint import Checkpoint
from abcli.execution.pool import Pool
from abcli.execution.progress import Progress, execute

LEAST_WORK = 2**28  # below it, nothing that is saved would be noticed
_MOST_BUNDLED = 4  # and as many riders


class Task:
    """A job under its name in a checkpoint, with how far it has come."""

    def __init__(self, job: Job, name: str, checkpoint: Checkpoint | None) -> None:
        self.job = checkpoint.as_begun(name, job) if checkpoint else job
        self.name, self.checkpoint = name, checkpoint
        self.progress = (checkpoint and checkpoint.progress_of(name, self.job)) or Progress()

    def note(self, progress: Progress) -> None:
        self.progress = progress
        if self.checkpoint:
            self.checkpoint.update(self.name, self.job, progress)

    def chunks_beside(self, lead: "Task") -> int:
        """How many first chunks it can run with the lead's: none, unless they stand level."""
        count = shared_chunks(lead.job, self.job)
        steps = {index: c.step for index, c in lead.progress.carries.items() if index < count}
        own = {index: carry.step for index, carry in self.progress.carries.items()}
        return count if self.progress.merged == lead.progress.merged < count and own == steps else 0


def _joined(parts: Sequence[Progress]) -> Progress:
    carries = {
        index: Carry(c.step, joined([p.carries[index].arrays for p in parts if index in p.carries]))
        for index, c in parts[0].carries.items()
    }
    return Progress(parts[0].merged, joined([part.total for part in parts]), carries)


def _part(whole: Progress, k: int, chunks: int) -> Progress:
    own = ((index, carry) for index, carry in whole.carries.items() if index < chunks)
    carries = {index: Carry(carry.step, part_of(carry.arrays, k)) for index, carry in own}
    return Progress(min(whole.merged, chunks), part_of(whole.total, k), carries)


def _run_together(tasks: Sequence[Task], pool: Pool, on_fraction: Callable[[float], None]) -> None:
    bundle = Bundle(tuple(task.job for task in tasks))

    def note(progress: Progress) -> None:
        for k, task in enumerate(tasks):
            task.note(_part(progress, k, bundle.shared[k]))
        on_fraction(progress.fraction(bundle))

    with suppress(PathFailure):  # the job that failed will do so again, in its own study
        execute(bundle, pool, _joined([task.progress for task in tasks]), note)


class Agenda:
    def __init__(self, checkpoints: Sequence[Checkpoint]) -> None:
        self.checkpoints = checkpoints
        self._coming: dict[Hashable, Task] = {}

    def expect(self, key: Hashable, task: Task) -> None:
        """For a job that will be run under this key just as it is, and is fit for a `Bundle`."""
        if task.job.work >= LEAST_WORK:
            self._coming[key] = task

    def __contains__(self, key: Hashable) -> bool:
        return key in self._coming

    def _company(self, lead: Task, with_riders: bool) -> list[Task]:
        full: list[Task] = []
        riders: list[Task] = []
        for task in self._coming.values():
            if chunks := task.chunks_beside(lead):
                (full if chunks == lead.job.chunk_count else riders).append(task)
        return full[: _MOST_BUNDLED - 1] + riders[: _MOST_BUNDLED * with_riders]

    def run(
        self, key: Hashable, task: Task, pool: Pool, on_fraction: Callable[[float], None]
    ) -> Arrays:
        if key in self._coming:
            task = self._coming.pop(key)
            # A rider may be a check that fails, which need not part the others.
            for with_riders in (True, False):
                if others := self._company(task, with_riders):
                    _run_together([task, *others], pool, on_fraction)

        def note(progress: Progress) -> None:
            task.note(progress)
            on_fraction(progress.fraction(task.job))

        return execute(task.job, pool, task.progress, note)
