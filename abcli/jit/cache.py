"""Where compiled code is kept. Quick to import."""

import functools
import hashlib
import os
import sys
import tempfile
from pathlib import Path

import platformdirs

_PACKAGE = Path(__file__).parent.parent
_COMPILED = ("estimators", "expressions", "jit", "kernels", "model", "noise")  # what is traced

SUFFIX = ".abcli"  # of an entry


@functools.cache
def source_digest(*folders: str) -> str:
    """Changes with any edit to these folders of the package, or to any of it if none is named."""
    digest = hashlib.sha256()
    files = (path for folder in folders or ["."] for path in (_PACKAGE / folder).rglob("*.py"))
    for path in sorted(files, key=Path.as_posix):
        digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()


@functools.cache
def _for_this_process() -> "tempfile.TemporaryDirectory[str]":
    """Return a private folder, since code from a shared one could be anyone's."""
    return tempfile.TemporaryDirectory(prefix="abcli-", ignore_cleanup_errors=True)


def cache_root() -> Path:
    """It may hold files of the user's, and of Numba's."""
    chosen = os.environ.get("ABCLI_CACHE_DIR") or os.environ.get("NUMBA_CACHE_DIR")
    try:
        return Path(chosen or platformdirs.user_cache_dir("abcli"))
    except RuntimeError:  # there is no home folder
        return Path(_for_this_process().name)


def cache_folder() -> Path:
    """One per build of the package and version of Python."""
    build = f"{source_digest(*_COMPILED)} {sys.implementation.cache_tag}"
    return cache_root() / hashlib.sha256(build.encode()).hexdigest()[:16]
