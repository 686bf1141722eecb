import gc
import os
from pathlib import Path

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
