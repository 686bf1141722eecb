"""Whole commands against release 0.1.0, which is taken from git."""

import io
import itertools
import json
import math
import os
import subprocess
import sys
import tarfile
import tempfile
from functools import partial
from pathlib import Path

from abcli.cli.table import paper_specs
from benchmarks.measure import HEADER, in_turns, show

RELEASE = "6e19376"
_CHECKOUT = Path(__file__).parents[1]
_EDITS = itertools.count(2)


def _run(source: Path, *specs: Path) -> None:
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run(
            [sys.executable, "-m", "abcli", "run", *map(str, specs)],
            cwd=folder,
            env=os.environ | {"PYTHONPATH": str(source)},
            capture_output=True,
            check=True,
        )


def _edited(source: Path, spec: Path) -> None:
    """With an equation that no run has compiled."""
    sde = {"drift": f"x - x^3 / {next(_EDITS)}", "diffusion": "0.3 * x", "domain": [0, "inf"]}
    settings = {"x0": 1, "dt": 0.01, "samples": 1000, "studies": ["paths", "statistics"]}
    spec.write_text(json.dumps({"sde": sde} | settings))
    _run(source, spec)


def report() -> None:
    archive = subprocess.check_output(["git", "archive", RELEASE], cwd=_CHECKOUT)
    rows = []
    with tempfile.TemporaryDirectory() as folder, tarfile.open(fileobj=io.BytesIO(archive)) as tar:
        tar.extractall(folder, filter="data")
        sources = {"0.1.0": Path(folder), "now": _CHECKOUT}
        commands = {
            "make paper": lambda source: _run(source, *paper_specs()),
            "an edited equation": partial(_edited, spec=Path(folder) / "edited.yaml"),
        }
        for name, command in commands.items():
            tasks = {version: partial(command, source) for version, source in sources.items()}
            in_turns(tasks, rounds=1)  # fills the cache
            timings = in_turns(tasks, rounds=5, patience=math.inf)
            for version, timing in timings.items():
                speed = timings["0.1.0"].median / timing.median
                rows.append([name, version, *timing.cells, f"{speed:.2f}"])
    show("Against release 0.1.0", ["", "", *HEADER, "speed × 0.1.0's"], rows)
