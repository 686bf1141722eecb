"""One compiled function on disk: a checksum, and then its machine code.

An entry is one file that appears by a rename. So reading needs no lock, and any file may be removed
at any time. A cache that does not work costs a compilation, and never a run.
"""

import hashlib
import os
import secrets
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress

import llvmlite
import numpy as np
from filelock import FileLock

from abcli.jit import housekeeping
from abcli.jit.cache import SUFFIX, cache_folder
from abcli.jit.processor import processor

_PATIENCE_SECONDS = 30
_CHECKSUM_BYTES = 32


def content_digest(*parts: object) -> str:
    """Of `parts`, and of everything in the surroundings that decides what they compile to."""
    versions = cache_folder().name, llvmlite.__version__, np.__version__
    return hashlib.sha256(repr((parts, versions, processor())).encode()).hexdigest()[:32]


class Entry:
    def __init__(self, label: str) -> None:
        self._label, self._path = label, cache_folder() / f"{label}{SUFFIX}"

    def _checksum(self, payload: bytes) -> bytes:
        return hashlib.sha256(self._label.encode() + payload).digest()

    @contextmanager
    def turn(self) -> Iterator[None]:
        """If another process is compiling this entry, wait for it. The lock only saves work."""
        lock = self._path.with_name(f"{self._path.name}.lock")

        def remove_lock() -> None:
            with suppress(OSError):
                lock.unlink()

        with ExitStack() as stack:
            with suppress(OSError, NotImplementedError):  # a timeout is an OSError too
                if not self._path.exists():
                    self._path.parent.mkdir(parents=True, exist_ok=True)
                    stack.callback(remove_lock)
                    stack.enter_context(FileLock(lock, timeout=_PATIENCE_SECONDS))
            yield

    def read(self) -> bytes | None:
        try:
            content = self._path.read_bytes()
        except OSError:
            return None
        payload = content[_CHECKSUM_BYTES:]
        if content[:_CHECKSUM_BYTES] != self._checksum(payload):
            return None
        with suppress(OSError):
            os.utime(self._path)  # what was used last is removed last
        return payload

    def write(self, payload: bytes) -> None:
        partial = self._path.with_name(f"{self._path.name}.{secrets.token_hex(8)}")
        with suppress(OSError):
            try:
                self._path.parent.mkdir(parents=True, exist_ok=True)
                partial.write_bytes(self._checksum(payload) + payload)
                partial.replace(self._path)
            finally:
                partial.unlink(missing_ok=True)
        housekeeping.added(len(payload))
