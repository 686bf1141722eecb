"""Simulate and study SDEs that must stay in their domain.

The names in `__all__` are the public API. Every submodule is private.
"""

from typing import TYPE_CHECKING

from abcli.errors import AbcliError, AbcliWarning, RunError, SpecError
from abcli.version import __version__

__all__ = [
    "SDE",
    "AbcliError",
    "AbcliWarning",
    "Paths",
    "RunError",
    "SpecError",
    "Table",
    "__version__",
    "run",
    "simulate",
    "skorokhod",
]

if TYPE_CHECKING:
    from abcli.api import SDE, Paths, run, simulate, skorokhod
    from abcli.outputs.table import Table
else:

    def __getattr__(name: str) -> object:
        """Imported on first use, so that `abcli --help` does not wait for NumPy."""
        if name not in __all__:
            raise AttributeError(f"module 'abcli' has no attribute {name!r}")
        from abcli import api

        return getattr(api, name)

    def __dir__() -> list[str]:
        return __all__
