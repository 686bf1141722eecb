"""A pool on a dask.distributed cluster.

Each slice is tied to one worker of the roster. So no code reaches a worker that has not been
checked, and it is known which slices to send elsewhere when a worker freezes or leaves.
"""

import asyncio
import pickle
import time
from collections import Counter
from collections.abc import Callable
from concurrent.futures import Future, InvalidStateError
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

from abcli.errors import RunError
from abcli.execution import compatibility, connection
from abcli.execution.chunk import ChunkState
from abcli.execution.job import Job
from abcli.execution.probes import PathFailure
from abcli.execution.roster import Roster

_SLICE_SECONDS = 1.0
_POLL_SECONDS = 1.0
_ANSWER_SECONDS = 2.0  # for the versions of the first workers; later answers count too
_REMINDER_SECONDS = 300
_MOST_LOSSES = 3  # of workers under one slice, before the slice is taken for the cause
_MOST_FETCHES = 30
# No worker has port 0. A slice tied to it stays queued, which makes an adaptive cluster grow.
_NOBODY = "tcp://127.0.0.1:0"


@dataclass
class _Slice:
    payload: bytes
    outcome: Future[Any] = field(default_factory=Future)
    worker: str = _NOBODY
    attempt: Future[None] | None = None
    losses: int = 0


class Cluster:
    def __init__(self, address: str, wait: float, note: Callable[[str], None]) -> None:
        """`wait` is how many seconds work may lie with no worker to take it."""
        self._address, self._wait, self._note = address, wait, note
        self._task = compatibility.guarded_task()
        self._client = connection.connect(address)
        self._roster = Roster(self._client, note)
        self._threads: dict[str, int] = {}
        self._slices: list[_Slice] = []
        self._waiting_since: float | None = None
        self._polled = self._reminded = 0.0
        try:
            theirs = self._call(self._client.scheduler.versions)["packages"]
            compatibility.compare(f"the scheduler at {address}", theirs, compatibility.ON_SCHEDULER)
            self._poll()
            self._roster.await_answers(_ANSWER_SECONDS)
            self._threads = self._roster.usable()
        except Exception:
            self.close()
            raise

    @property
    def workers(self) -> int:
        return sum(self._threads.values()) or 1  # an adaptive cluster has none until it gets work

    def submit(self, job: Job, index: int, state: ChunkState | None) -> Future[ChunkState]:
        # As bytes, since the scheduler unpickles what it is sent and need not have abcli.
        piece = _Slice(pickle.dumps((job, index, state, _SLICE_SECONDS)))
        self._send(piece)
        self._slices.append(piece)
        return piece.outcome

    def result(self, future: Future[Any]) -> ChunkState:
        try:
            worker, answer = future.result()
        except Exception as error:
            raise self._lost(error) from None
        if isinstance(answer, str):
            raise compatibility.other_build(worker, answer)
        outcome: ChunkState | PathFailure = pickle.loads(answer)
        if isinstance(outcome, PathFailure):
            raise outcome
        return outcome

    def check(self) -> None:
        if time.monotonic() - self._polled >= _POLL_SECONDS:
            self._poll()
        self._threads = self._roster.usable()
        self._slices = [piece for piece in self._slices if not piece.outcome.done()]
        for piece in self._slices:
            if piece.worker in self._threads or (piece.worker == _NOBODY and not self._threads):
                continue
            piece.losses += piece.worker != _NOBODY and piece.worker not in self._roster
            if piece.losses > _MOST_LOSSES:
                raise RunError(
                    f"{piece.losses} workers in turn were lost with the same work, the last at "
                    f"{piece.worker}. See their logs for a crash or a lack of memory, then run "
                    "this again to resume."
                )
            self._send(piece)
        self._mind_the_wait()

    def close(self) -> None:
        with suppress(Exception):  # the scheduler may be gone
            self._client.close(timeout=0.3)

    def _call(self, method: Any) -> Any:
        try:
            return self._client.sync(method, callback_timeout=connection.CONNECT_SECONDS)
        except Exception as error:
            raise self._lost(error) from None

    def _poll(self) -> None:
        if self._client.status != "running":
            raise self._lost(ConnectionError("the scheduler has gone"))
        self._roster.update(self._call(self._client.scheduler.identity)["workers"])
        self._polled = time.monotonic()

    def _send(self, piece: _Slice) -> None:
        """To the least busy worker, in place of any earlier attempt."""
        if piece.attempt:
            piece.attempt.cancel()
        load = Counter(other.worker for other in self._slices if not other.outcome.done())
        threads = self._threads
        piece.worker = min(threads, key=lambda at: (load[at] + 1) / threads[at], default=_NOBODY)
        arguments = compatibility.build_name(), piece.payload
        try:
            task = self._client.submit(self._task, *arguments, workers=[piece.worker], pure=False)
        except Exception as error:
            raise self._lost(error) from None
        delivery = self._deliver(task, piece.worker, piece.outcome)
        piece.attempt = asyncio.run_coroutine_threadsafe(delivery, self._client.loop.asyncio_loop)

    async def _deliver(self, task: Any, worker: str, outcome: Future[Any]) -> None:
        with suppress(InvalidStateError):  # the slice was cancelled, or another attempt came first
            try:
                outcome.set_result((worker, await self._fetch(task)))
            except Exception as error:
                outcome.set_exception(error)
            finally:
                task.release()

    async def _fetch(self, task: Any) -> Any:
        """Not by task.result(), which fetches in batches that one frozen worker can block."""
        for _ in range(_MOST_FETCHES):
            if error := await task.exception():
                raise error
            if task.cancelled():
                raise ConnectionError("the scheduler has gone, or has cancelled the work")
            reply = await self._client.scheduler.gather(keys=[task.key])
            if reply["status"] == "OK":
                return reply["data"][task.key]
            await asyncio.sleep(_POLL_SECONDS)  # the worker may just have gone
        raise ConnectionError("the scheduler cannot fetch a worker's result")

    def _mind_the_wait(self) -> None:
        now = time.monotonic()
        if self._threads or not self._slices:
            if self._threads and self._waiting_since is not None:
                self._note(f"A worker is ready, after {now - self._waiting_since:.0f} s.")
            self._waiting_since = None
        elif self._waiting_since is None:
            self._waiting_since = self._reminded = now
            self._note(
                f"Waiting up to {self._wait:.0f} s for a worker at {self._address}. "
                "The work is submitted; --wait sets the limit."
            )
        elif now - self._waiting_since > self._wait:
            raise self._no_workers()
        elif now - self._reminded > _REMINDER_SECONDS:
            self._reminded = now
            self._note(f"Still waiting for a worker, after {now - self._waiting_since:.0f} s.")

    def _no_workers(self) -> RunError:
        if self._roster:
            return RunError(
                f"the workers at {self._address} have been frozen, paused or out of reach for "
                f"{self._wait:.0f} s. See their logs and restart them, then run this again."
            )
        return RunError(
            f"the scheduler at {self._address} has had no workers for {self._wait:.0f} s. Start "
            f"some with `dask worker {self._address}`, or raise --wait if they are in a queue, "
            "and run this again."
        )

    def _lost(self, error: Exception) -> RunError:
        return RunError(
            f"the cluster at {self._address} failed ({type(error).__name__}: {error}). "
            "See the logs of its scheduler and workers, then run this again to resume."
        )
