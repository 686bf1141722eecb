"""A pool on a dask.distributed cluster."""

import logging
import pickle
import time
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from typing import Any

from abcli.engine.chunk import Carry
from abcli.engine.job import Job, PathFailure
from abcli.errors import RunError, SpecError
from abcli.jit.cache import source_digest
from abcli.version import __version__

CONNECT_SECONDS = 10
WORKER_SECONDS = 15  # how long a cluster may be without workers
_SLICE_SECONDS = 1.0
_POLL_SECONDS = 1.0


def _remote_task() -> Callable[[str, bytes | None], Any]:
    """Nested, so that it travels by value and can speak from a worker that has no abcli."""

    def abcli_slice(expected: str, payload: bytes | None) -> Any:
        import pickle

        try:
            from abcli.engine.chunk import run_slice
            from abcli.engine.job import PathFailure
            from abcli.execution.cluster import build_name
        except ImportError as error:
            return f"cannot import abcli ({error})"
        if build_name() != expected:
            return f"has abcli {build_name()}"
        if payload is None:
            return None
        try:
            return pickle.dumps(run_slice(*pickle.loads(payload)))
        except PathFailure as failure:
            return pickle.dumps(failure)

    return abcli_slice


def build_name() -> str:
    return f"{__version__} (source {source_digest()[:10]})"


def _mismatch(worker: str, complaint: str) -> RunError:
    return RunError(
        f"{worker} {complaint}, and this run needs {build_name()}. "
        "Install the same abcli on every worker, and restart them."
    )


class Cluster:
    def __init__(self, address: str) -> None:
        try:
            from distributed import Client
        except ImportError:
            raise SpecError(
                '--scheduler needs Dask. In a clone of abcli, run: pip install ".[cluster]"'
            ) from None
        logging.getLogger("distributed").setLevel(logging.CRITICAL)  # we word the failures
        self._address, self._task = address, _remote_task()
        try:
            self._client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
        except OSError:
            raise RunError(
                f"no Dask scheduler answered at {address} within {CONNECT_SECONDS} s. "
                "Start one with `dask scheduler`, and pass the address that it prints."
            ) from None
        except (ValueError, TypeError) as error:
            raise SpecError(
                f"--scheduler: {address!r} is not an address ({error}). Write tcp://HOST:PORT."
            ) from None
        self._executor = self._client.get_executor(pure=False)
        self.workers = 0
        self._polled, self._last_worker_seen = -_POLL_SECONDS, time.monotonic()
        try:
            while not self.workers:
                self.check()
                time.sleep(0.05)
            for worker, complaint in self._client.run(self._task, build_name(), None).items():
                if complaint:
                    raise _mismatch(f"the worker at {worker}", complaint)
        except Exception:
            self.close()
            raise

    def submit(self, job: Job, index: int, carry: Carry | None) -> Future[Carry]:
        # As bytes, since the scheduler unpickles what it is sent and need not have abcli.
        payload = pickle.dumps((job, index, carry, _SLICE_SECONDS))
        try:
            future: Future[Carry] = self._executor.submit(self._task, build_name(), payload)
        except Exception as error:
            raise self._lost(error) from None
        return future

    def result(self, future: Future[Any]) -> Carry:
        try:
            answer = future.result()
        except Exception as error:
            raise self._lost(error) from None
        if isinstance(answer, str):
            raise _mismatch("a worker that joined the cluster", answer)
        outcome: Carry | PathFailure = pickle.loads(answer)
        if isinstance(outcome, PathFailure):
            raise outcome
        return outcome

    def check(self) -> None:
        now = time.monotonic()
        if now - self._polled < _POLL_SECONDS:
            return
        self._polled = now
        try:
            threads = sum(self._client.nthreads(callback_timeout=CONNECT_SECONDS).values())
        except Exception as error:
            raise self._lost(error) from None
        if threads:
            self.workers, self._last_worker_seen = threads, now
        elif now - self._last_worker_seen > WORKER_SECONDS:
            raise RunError(
                f"the scheduler at {self._address} has had no workers for {WORKER_SECONDS} s. "
                f"Start some with `dask worker {self._address}`, and run this again."
            )

    def close(self) -> None:
        with suppress(Exception):  # the scheduler may be gone
            self._client.close(timeout=0.3)

    def _lost(self, error: Exception) -> RunError:
        return RunError(
            f"the cluster at {self._address} failed ({type(error).__name__}: {error}). "
            "See the logs of its scheduler and workers, then run this again to resume."
        )
