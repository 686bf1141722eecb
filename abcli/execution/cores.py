"""The cores at hand, and a spare one as a head start for the first run. Quick to import."""

import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager

from abcli.jit.cache import cache_folder, is_cached


def usable_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def _start_helper() -> subprocess.Popen[bytes] | None:
    folder = cache_folder()
    try:
        folder.mkdir(parents=True, exist_ok=True)
        if is_cached("advance") or not os.access(folder, os.W_OK):
            return None
        silent = subprocess.DEVNULL
        # -P keeps the user's own folder off the helper's import path.
        command = [sys.executable, "-P", "-m", "abcli.execution.precompile"]
        return subprocess.Popen(command, stdin=silent, stdout=silent, stderr=silent)
    except OSError:
        return None


@contextmanager
def head_start(jobs: int | None) -> Iterator[None]:
    """With a cold cache and a core to spare, compile the driver in a second process.

    Numba compiles one function at a time, and this process has the steppers to do. Whatever
    becomes of the helper, the run compiles what it does not find.
    """
    helper = _start_helper() if min(jobs or 2, usable_cores()) > 1 else None
    try:
        yield
    finally:
        if helper:
            helper.kill()
            helper.wait()
