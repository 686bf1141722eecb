"""The jobs that a command has yet to run, so that those with the same noise can run together."""

from collections.abc import Callable, Hashable, Sequence
from contextlib import suppress

from abcli.arrays import Arrays
from abcli.engine.bundle import Bundle, joined, noise_of, part_of
from abcli.engine.chunk import Carry
from abcli.engine.job import Job, PathFailure
from abcli.execution.checkpoint import Checkpoint
from abcli.execution.pool import Pool
from abcli.execution.progress import Progress, execute

LEAST_WORK = 2**28  # below it, nothing that is saved would be noticed
_MOST_BUNDLED = 4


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

    @property
    def place(self) -> Hashable:
        """Equal for tasks that would go on with the same draws."""
        steps = frozenset((index, carry.step) for index, carry in self.progress.carries.items())
        return noise_of(self.job), self.progress.merged, steps


def _joined(parts: Sequence[Progress]) -> Progress:
    carries = {
        index: Carry(carry.step, joined([part.carries[index].arrays for part in parts]))
        for index, carry in parts[0].carries.items()
    }
    return Progress(parts[0].merged, joined([part.total for part in parts]), carries)


def _part(whole: Progress, k: int) -> Progress:
    carries = {index: Carry(c.step, part_of(c.arrays, k)) for index, c in whole.carries.items()}
    return Progress(whole.merged, part_of(whole.total, k), carries)


class Agenda:
    def __init__(self, checkpoints: Sequence[Checkpoint]) -> None:
        self.checkpoints = checkpoints
        self._coming: dict[Job, Task] = {}

    def expect(self, job: Job, name: str, checkpoint: Checkpoint | None) -> None:
        """For a job that will be run just as it is, and is fit for a `Bundle`."""
        if job.work >= LEAST_WORK:
            self._coming[job] = Task(job, name, checkpoint)

    def run(
        self,
        job: Job,
        name: str,
        checkpoint: Checkpoint | None,
        pool: Pool,
        on_fraction: Callable[[float], None],
    ) -> Arrays:
        task = self._coming.pop(job, None)
        others = [other for other in self._coming.values() if task and other.place == task.place]
        task = task or Task(job, name, checkpoint)
        tasks = [task, *others[: _MOST_BUNDLED - 1]]

        def together(progress: Progress) -> None:
            for k, own in enumerate(tasks):
                own.note(_part(progress, k))
            on_fraction(progress.fraction(task.job))

        def alone(progress: Progress) -> None:
            task.note(progress)
            on_fraction(progress.fraction(task.job))

        if others:
            with suppress(PathFailure):  # the job that failed will do so again, in its own study
                bundle = Bundle(tuple(own.job for own in tasks))
                execute(bundle, pool, _joined([own.progress for own in tasks]), together)
        return execute(task.job, pool, task.progress, alone)
