"""Where compiled code is kept. Quick to import."""

import functools
import hashlib
import os
from pathlib import Path

import platformdirs

_PACKAGE = Path(__file__).parent.parent


@functools.cache
def source_digest() -> str:
    """Changes with any edit to the package."""
    digest = hashlib.sha256()
    for path in sorted(_PACKAGE.rglob("*.py"), key=Path.as_posix):
        digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()


def cache_folder() -> Path:
    """One per build of the package, since Numba misses edits to the callees of cached code."""
    chosen = os.environ.get("ABCLI_CACHE_DIR") or os.environ.get("NUMBA_CACHE_DIR")
    return Path(chosen or platformdirs.user_cache_dir("abcli")) / source_digest()[:16]
