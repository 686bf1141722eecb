"""Where compiled code is kept. Quick to import."""

import functools
import hashlib
import os
from pathlib import Path

import platformdirs

_PACKAGE = Path(__file__).parent.parent
_COMPILED = ("engine", "estimators", "jit", "model", "noise", "schemes")  # what Numba sees


@functools.cache
def source_digest(*folders: str) -> str:
    """Changes with any edit to these folders of the package, or to any of it if none is named."""
    digest = hashlib.sha256()
    files = (path for folder in folders or ["."] for path in (_PACKAGE / folder).rglob("*.py"))
    for path in sorted(files, key=Path.as_posix):
        digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()


def cache_folder() -> Path:
    """One per build of the package, since Numba misses edits to the callees of cached code."""
    chosen = os.environ.get("ABCLI_CACHE_DIR") or os.environ.get("NUMBA_CACHE_DIR")
    return Path(chosen or platformdirs.user_cache_dir("abcli")) / source_digest(*_COMPILED)[:16]
