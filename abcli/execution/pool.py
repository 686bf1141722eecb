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

    def submit(self, job: Work, index: int, carry: Carry | None) -> Future[Carry]: ...

    def result(self, future: Future[Carry]) -> Carry: ...

    def check(self) -> None:
        """Raise RunError if slices can no longer finish. Called while waiting."""

    def close(self) -> None:
        """Drop the slices not yet started, without waiting for the others."""


class Threads:
    def __init__(self, workers: int | None = None) -> None:
        self.workers = workers or usable_cores()
        self._executor = ThreadPoolExecutor(self.workers, thread_name_prefix="abcli")
        self._slices: list[Future[Carry]] = []

    def submit(self, job: Work, index: int, carry: Carry | None) -> Future[Carry]:
        def threads() -> int:
            """Where there are fewer slices than cores, each gets several."""
            pending = max(1, sum(not own.done() for own in self._slices))
            return max(1, self.workers // pending) if job.steps >= _LONG else 1

        future = self._executor.submit(run_slice, job, index, carry, _SLICE_SECONDS, threads)
        self._slices = [*(own for own in self._slices if not own.done()), future]
        return future

    def result(self, future: Future[Carry]) -> Carry:
        return future.result()

    def check(self) -> None:
        """Threads are never lost."""

    def close(self) -> None:
        self._executor.shutdown(wait=False, cancel_futures=True)
