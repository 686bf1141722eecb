"""One run at a time in a folder, also where the file system has no locks.

The system's lock decides where there is one. Some cluster mounts have none, or have it on some
machines only, so every run also leaves a claim: an empty file that it touches while it lives. A
run makes its claim before it looks for others, so of two runs at least one sees the other.
"""

import errno
import hashlib
import os
import platform
import secrets
import sys
import threading
from contextlib import ExitStack, suppress
from pathlib import Path

STALE_SECONDS = 120  # NFS may show a file's time a minute late
_TOUCH_SECONDS = 5.0
_UNSUPPORTED = {errno.ENOLCK, errno.EOPNOTSUPP, errno.ENOTSUP, errno.ENOSYS, errno.EINVAL}


class BusyError(Exception):
    """Another run has the folder. `claim` is the only sign of it, if no lock says so."""

    def __init__(self, claim: Path | None = None) -> None:
        self.claim = claim


def _system_lock(path: Path, stack: ExitStack) -> bool:
    """Holds the lock until `stack` closes. False if the file system has no locks."""
    if sys.platform == "win32":
        from filelock import FileLock, Timeout

        try:
            stack.enter_context(FileLock(path, timeout=0))
        except Timeout:
            raise BusyError from None
    else:
        import fcntl  # directly, since filelock's answer to a missing flock varies by version

        file = stack.enter_context(path.open("ab"))
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except (BlockingIOError, PermissionError):
            raise BusyError from None
        except OSError as error:
            if error.errno not in _UNSUPPORTED:
                raise
            return False
    return True


def _machine() -> str:
    """Equal where process numbers mean the same. Containers may share a host name."""
    name = platform.node()
    with suppress(OSError):
        name += str(Path("/proc/self/ns/pid").readlink())
    return hashlib.sha256(os.fsencode(name)).hexdigest()[:12]


def _has_ended(process: str) -> bool:
    if sys.platform != "win32":  # where this would stop the process
        with suppress(PermissionError, ValueError, OverflowError):
            try:
                os.kill(int(process), 0)
            except ProcessLookupError:
                return True
    return False


class FolderLock:
    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._stack = ExitStack()
        self._claim: Path | None = None

    @property
    def held(self) -> bool:
        """False also once another run has taken this one for dead, as after a long suspension."""
        return self._claim is not None and os.path.lexists(self._claim)

    def acquire(self) -> None:
        with ExitStack() as stack:
            locked = _system_lock(self._folder / "lock", stack)
            kind = "locked" if locked else "unlocked"
            claim = self._folder / f"claim-{kind}-{_machine()}-{os.getpid()}-{secrets.token_hex(4)}"
            claim.touch(exist_ok=False)
            stack.callback(_withdraw, claim)
            now = claim.stat().st_mtime  # the file server's clock, which every machine shares
            for other in self._folder.glob("claim-*-*-*-*"):
                if other != claim:
                    if _is_live(other, now, locked):
                        raise BusyError(other)
                    other.unlink(missing_ok=True)
            released = threading.Event()
            threading.Thread(target=_keep_fresh, args=(claim, released), daemon=True).start()
            stack.callback(released.set)
            self._stack, self._claim = stack.pop_all(), claim

    def release(self) -> None:
        self._claim = None
        self._stack.close()


def _is_live(claim: Path, now: float, we_have_the_lock: bool) -> bool:
    _, kind, machine, process, *_ = claim.name.split("-")
    if (we_have_the_lock and kind == "locked") or (machine == _machine() and _has_ended(process)):
        return False
    try:
        return now - claim.stat().st_mtime < STALE_SECONDS
    except FileNotFoundError:
        return False


def _keep_fresh(claim: Path, released: threading.Event) -> None:
    while not released.wait(_TOUCH_SECONDS):
        with suppress(OSError):
            os.utime(claim)  # unlike touch, this does not bring back a claim that was removed


def _withdraw(claim: Path) -> None:
    with suppress(OSError):  # it will go stale
        claim.unlink()
