"""Where slices run. Threads are the default: the kernels release the GIL."""

from concurrent.futures import Future, ThreadPoolExecutor
from typing import Protocol

from abcli.engine.bundle import Work
from abcli.engine.chunk import Carry, run_slice
from abcli.execution.cores import usable_cores

_SLICE_SECONDS = 0.25  # setting one up takes milliseconds
_LONG = 500  # steps


class Pool(Protocol):
    @property
    def workers(self) -> int:
        """How many slices can run at once."""

    def submit(self, job: Work, index: int, carry: Carry | None, unfinished: int) -> Future[Carry]:
        """A slice of one of the job's `unfinished` chunks."""

    def result(self, future: Future[Carry]) -> Carry: ...

    def check(self) -> None:
        """Raise RunError if slices can no longer finish. Called while waiting."""

    def close(self) -> None:
        """Drop the slices not yet started, without waiting for the others."""


class Threads:
    def __init__(self, workers: int | None = None) -> None:
        self.workers = workers or usable_cores()
        self._executor = ThreadPoolExecutor(self.workers, thread_name_prefix="abcli")

    def submit(self, job: Work, index: int, carry: Carry | None, unfinished: int) -> Future[Carry]:
        # A few long paths make fewer chunks than there are cores, so each gets several.
        spare = max(1, self.workers // unfinished) if job.steps >= _LONG else 1
        return self._executor.submit(run_slice, job, index, carry, _SLICE_SECONDS, spare)

    def result(self, future: Future[Carry]) -> Carry:
        return future.result()

    def check(self) -> None:
        """Threads are never lost."""

    def close(self) -> None:
        self._executor.shutdown(wait=False, cancel_futures=True)
