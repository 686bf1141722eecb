"""Measures, trims and clears the cache. Quick to import.

The folder may be the user's own, so a file is ours only if its whole path has a form that abcli
writes. Links are never followed.
"""

import os
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from abcli.jit.cache import SUFFIX, cache_root

LIMIT_BYTES = 250_000_000

_BUILD = re.compile("[0-9a-f]{16}")
_ENTRY = rf"\w+_[0-9a-f]{{32}}{re.escape(SUFFIX)}(\.lock|\.[0-9a-f]{{16}})?"
# Release 0.1.0 kept a lock beside a folder of Numba's files for each of its packages.
_IN_BUILD = re.compile(rf"{_ENTRY}|\w+_[0-9a-f]{{24}}\.lock")
_PACKAGE = re.compile("(engine|estimators|model|noise)_[0-9a-f]{40}")
_IN_PACKAGE = re.compile(r"\w+\.\w+_[0-9a-f]{24}-\d+\.py\w+\.(nbi|\d+\.nbc)(\.tmp\.\w+)?")

_untrimmed = LIMIT_BYTES  # bytes written


class Kept(NamedTuple):
    used: float
    size: int
    path: Path


def _matching(folder: Path, pattern: re.Pattern[str]) -> list[Path]:
    try:
        with os.scandir(folder) as found:
            return [Path(f) for f in found if pattern.fullmatch(f.name) and not f.is_symlink()]
    except OSError:
        return []


def _paths() -> Iterator[Path]:
    for build in _matching(cache_root(), _BUILD):
        yield from _matching(build, _IN_BUILD)
        for package in _matching(build, _PACKAGE):
            yield from _matching(package, _IN_PACKAGE)


def kept() -> list[Kept]:
    """The files of every build, those used longest ago first."""
    files = []
    for path in _paths():
        with suppress(OSError):  # another process has just removed it
            status = path.stat()
            files.append(Kept(status.st_mtime, status.st_size, path))
    return sorted(files)


def remove(files: Iterable[Kept]) -> list[OSError]:
    """Also the folders that this leaves empty. Returns what went wrong."""
    root, faults = cache_root(), []
    for file in files:
        try:
            file.path.unlink(missing_ok=True)
        except OSError as error:
            faults.append(error)
        with suppress(OSError):
            for folder in file.path.relative_to(root).parents[:-1]:
                (root / folder).rmdir()
    return faults


def added(size: int) -> None:
    """Trims at a process's first new entry, and then at each hundredth of the limit."""
    global _untrimmed
    _untrimmed += size
    if _untrimmed >= LIMIT_BYTES / 100:
        _untrimmed = 0
        _trim()


def _trim() -> None:
    files = kept()
    excess = sum(file.size for file in files) - LIMIT_BYTES
    for file in files:
        if excess <= 0:
            break
        if not remove([file]):
            excess -= file.size
