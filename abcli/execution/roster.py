"""Which of a cluster's workers may get work: those that have our versions and are awake."""

import asyncio
import time
from collections.abc import Callable
from concurrent.futures import Future, wait
from dataclasses import dataclass
from typing import Any

from abcli.execution.compatibility import ASKED, ON_WORKERS, compare

SILENT_SECONDS = 20  # a worker reports every few seconds, also while it computes


@dataclass
class _Worker:
    versions: Future[dict[str, Any]]
    threads: int = 0
    running: bool = False  # not paused for memory, or retiring
    checked: bool = False
    silent: bool = False
    heartbeat: float | None = None  # on the scheduler's clock, so only its changes are used
    heard: float = 0.0


class Roster:
    def __init__(self, client: Any, note: Callable[[str], None]) -> None:
        self._client, self._note = client, note
        self._workers: dict[str, _Worker] = {}

    def __contains__(self, address: object) -> bool:
        return address in self._workers

    def __len__(self) -> int:
        return len(self._workers)

    def update(self, listing: dict[str, dict[str, Any]]) -> None:
        """`listing` is the scheduler's account of its workers."""
        now, known = time.monotonic(), self._workers
        self._workers = {at: known.get(at) or _Worker(self._ask(at)) for at in listing}
        for address, worker in self._workers.items():
            entry = listing[address]
            worker.threads, worker.running = entry["nthreads"], entry["status"] == "running"
            if entry["last_seen"] != worker.heartbeat:
                worker.heartbeat, worker.heard, worker.silent = entry["last_seen"], now, False
            elif now - worker.heard > SILENT_SECONDS and not worker.silent:
                worker.silent = True
                self._note(
                    f"The worker at {address} has been silent for {SILENT_SECONDS} s. "
                    "Its work goes to other workers."
                )
            if not worker.checked and worker.versions.done() and not _answer(worker, address):
                worker.versions = self._ask(address)

    def await_answers(self, seconds: float) -> None:
        wait([worker.versions for worker in self._workers.values()], seconds)

    def usable(self) -> dict[str, int]:
        """Threads by address. Raises RunError for a worker that has other versions."""
        for address, worker in self._workers.items():
            if not worker.checked and (answer := _answer(worker, address)):
                compare(f"the worker at {address}", answer["packages"], ON_WORKERS)
                worker.checked = True
        workers = self._workers.items()
        return {at: w.threads for at, w in workers if w.checked and w.running and not w.silent}

    def _ask(self, address: str) -> Future[dict[str, Any]]:
        """One by one and in the background, so that a frozen worker holds up no other."""
        message = {"op": "versions", "packages": ASKED}
        asking = self._client.scheduler.broadcast(msg=message, workers=[address], on_error="ignore")
        return asyncio.run_coroutine_threadsafe(asking, self._client.loop.asyncio_loop)


def _answer(worker: _Worker, address: str) -> Any:
    asked = worker.versions
    if not asked.done() or asked.cancelled() or asked.exception():
        return None
    return asked.result().get(address)
