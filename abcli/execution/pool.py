"""Where slices run. Threads are the default: the kernels release the GIL."""

from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, Protocol

from abcli.execution.chunk import ChunkState, run_slice
from abcli.execution.cores import usable_cores
from abcli.execution.job import Job

_SLICE_SECONDS = 0.25  # setting one up takes milliseconds
_LONG = 500  # steps
_TINY = 2**18  # work, which takes less time than a thread takes to start


class Pool(Protocol):
    """Workers that run slices of chunks."""

    @property
    def workers(self) -> int:
        """How many slices can run at once."""

    def submit(self, job: Job, index: int, state: ChunkState | None) -> Future[ChunkState]: ...

    def result(self, future: Future[ChunkState]) -> ChunkState: ...

    def check(self) -> None:
        """Raise RunError if slices can no longer finish. Called while waiting."""

    def close(self) -> None:
        """Drop the slices not yet started, without waiting for the others."""


def _done_here(task: Callable[..., ChunkState], *arguments: Any) -> Future[ChunkState]:
    future = Future[ChunkState]()
    future.set_result(task(*arguments))
    return future


class Threads:
    """A pool of threads in this process."""

    def __init__(self, workers: int | None = None) -> None:
        self.workers = workers or usable_cores()
        self._executor = ThreadPoolExecutor(self.workers, thread_name_prefix="abcli")
        self._slices: list[Future[ChunkState]] = []

    def submit(self, job: Job, index: int, state: ChunkState | None) -> Future[ChunkState]:
        def threads() -> int:
            """Return a slice's threads. Where there are fewer slices than cores, it has several."""
            pending = max(1, sum(not own.done() for own in self._slices))
            return max(1, self.workers // pending) if job.steps >= _LONG else 1

        if job.work < _TINY:
            return _done_here(run_slice, job, index, state, _SLICE_SECONDS, threads)
        future = self._executor.submit(run_slice, job, index, state, _SLICE_SECONDS, threads)
        self._slices = [*(own for own in self._slices if not own.done()), future]
        return future

    def result(self, future: Future[ChunkState]) -> ChunkState:
        return future.result()

    def check(self) -> None:
        """Threads are never lost."""

    def close(self) -> None:
        self._executor.shutdown(wait=False, cancel_futures=True)
