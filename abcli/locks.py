"""Locks that a forked process can use."""

import os
import threading


def fork_safe_lock() -> "threading.RLock":
    """Return a lock that a fork waits for. A child would otherwise wait for a thread it lacks."""
    lock = threading.RLock()
    if hasattr(os, "register_at_fork"):
        os.register_at_fork(
            before=lock.acquire, after_in_parent=lock.release, after_in_child=lock.release
        )
    return lock
