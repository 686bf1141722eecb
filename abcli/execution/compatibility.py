"""What the machines of a cluster must have in common, and how a difference is told.

Dask reports versions without running code of ours, which another Python can crash on. Only a
worker that passes gets a task, and the task checks abcli itself before it opens its payload.
"""

from collections.abc import Callable, Mapping
from typing import Any

import llvmlite

from abcli.errors import RunError
from abcli.jit.cache import source_digest
from abcli.version import __version__

Versions = Mapping[str, str | None]

# Each package's name in a message, and how many parts of its version must agree (None for all).
ON_SCHEDULER = {
    "python": ("Python", 2),
    "dask": ("Dask", None),
    "distributed": ("distributed", None),
}
ON_WORKERS = ON_SCHEDULER | {
    "llvmlite": ("llvmlite", None),
    "numpy": ("NumPy", 2),
}
ASKED = [name for name in ON_WORKERS if name != "python"]  # Dask adds that; asking would blank it


def compare(who: str, theirs: Versions, packages: Mapping[str, tuple[str, int | None]]) -> None:
    from distributed.versions import get_versions

    ours = get_versions(ASKED)["packages"]
    differences = []
    for package, (name, parts) in packages.items():
        there, here = (str(v.get(package)).split(".")[:parts] for v in (theirs, ours))
        if there != here:
            found = f"{name} {'.'.join(there)}" if theirs.get(package) else f"no {name}"
            differences.append(f"{found} (here {'.'.join(here)})")
    if differences:
        raise RunError(
            f"{who} has {', '.join(differences)}. Install the same versions there, and restart it."
        )


def build_name() -> str:
    """With the llvmlite that is loaded, since a process may be older than what is installed."""
    return f"{__version__} (source {source_digest()[:10]}, llvmlite {llvmlite.__version__})"


def other_build(worker: str, complaint: str) -> RunError:
    return RunError(
        f"the worker at {worker} {complaint}, and this run needs {build_name()}. "
        "Install the same abcli on every worker, and restart them."
    )


def guarded_task() -> Callable[[str, bytes], Any]:
    """Nested, so that it travels by value and can speak from a worker that has no abcli."""

    def abcli_slice(expected: str, payload: bytes) -> Any:
        import pickle

        try:
            from abcli.version import __version__ as version
        except ImportError as error:
            return f"cannot import abcli ({error})"
        try:
            from abcli.execution.chunk import run_slice
            from abcli.execution.compatibility import build_name
            from abcli.execution.probes import PathFailure
        except ImportError as error:
            return f"has abcli {version} ({error})"
        if build_name() != expected:
            return f"has abcli {build_name()}"
        try:
            return pickle.dumps(run_slice(*pickle.loads(payload)))
        except PathFailure as failure:
            return pickle.dumps(failure)

    return abcli_slice
