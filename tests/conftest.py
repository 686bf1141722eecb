import gc
import os
from pathlib import Path
from typing import NamedTuple

import pytest
from hypothesis import HealthCheck, settings

# One cache for the workers and their subprocesses, apart from the user's own.
os.environ.setdefault(
    "ABCLI_CACHE_DIR", str(Path(__file__).parent.parent / ".pytest_cache" / "compiled")
)

gc.set_threshold(200_000)  # as the command does: it speeds up compilation

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=100,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """An empty working directory."""
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture
def checked_bounds(monkeypatch):
    """Compiled code checks every index against the shape of its array."""
    monkeypatch.setattr("abcli.jit.bounds.checking", True)


class Drive(NamedTuple):
    job: object
    path_steps: int  # for which noise was drawn


@pytest.fixture
def drives(monkeypatch):
    """Each call of the driver."""
    from abcli.kernels.ensemble import Ensemble

    calls, prepared = [], Ensemble.prepared

    def counted(ensemble, *arguments):
        task = prepared(ensemble, *arguments)
        return lambda: calls.append(Drive(ensemble.job, task()))

    monkeypatch.setattr(Ensemble, "prepared", counted)
    return calls
