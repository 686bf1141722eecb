"""Whole commands: their time from start to exit, and their memory."""

import json
import os
import subprocess
import sys
import tempfile
from contextlib import suppress
from functools import partial
from pathlib import Path

import psutil

from abcli.cli.table import paper_specs
from benchmarks.measure import HEADER, in_turns, show

# NUMBA_CPU_NAME alone would keep this CPU's own features.
_OTHER_CPUS = {"AVX2 only": "haswell", "SSE2 only": "generic"}


def _peak_megabytes(*arguments: object, cold: bool = False, **variables: str) -> float:
    """Runs abcli in an empty folder. The memory is that of all its processes, sampled."""
    peak = 0
    with tempfile.TemporaryDirectory() as folder:
        environment = os.environ | variables | ({"ABCLI_CACHE_DIR": folder} if cold else {})
        command = [sys.executable, "-m", "abcli", *map(str, arguments)]
        silent = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        child = psutil.Popen(command, cwd=folder, env=environment, **silent)
        while child.poll() is None:
            with suppress(psutil.Error):
                peak = max(peak, sum(p.memory_info().rss for p in (child, *child.children())))
                child.wait(0.1)
    if child.wait():
        raise SystemExit(f"failed: {' '.join(command)}")
    return peak / 1e6


def report() -> None:
    with tempfile.TemporaryDirectory() as folder:

        def study(kind: str, paths: int, steps: int, **variables: str) -> partial[float]:
            spec = Path(folder) / f"{kind}-{paths}-{steps}.yaml"
            settings = {"sde": "allen-cahn", "schemes": "abem", "studies": kind}
            spec.write_text(json.dumps(settings | {"samples": paths, "dt": 1 / steps}))
            formats = "png" if kind == "statistics" else "csv"
            return partial(_peak_megabytes, "run", spec, "--formats", formats, **variables)

        gbm = partial(_peak_megabytes, "run", paper_specs()[0])
        tasks = {
            "abcli --help": partial(_peak_megabytes, "--help"),
            "gbm.yaml, cold": partial(gbm, cold=True),
            "gbm.yaml, warm": gbm,
            "make paper, warm": partial(_peak_megabytes, "run", *paper_specs()),
            "statistics, 10^6 × 100": study("statistics", 10**6, 100),
            "statistics, 10^7 × 100": study("statistics", 10**7, 100),
            "boundary, 300 × 10^6": study("boundary", 300, 10**6),
            "  ten times the steps": study("boundary", 300, 10**7),
            "  ten times the paths": study("boundary", 3000, 10**6),
        }
        for name, cpu in _OTHER_CPUS.items():
            other = {"NUMBA_CPU_NAME": cpu, "NUMBA_CPU_FEATURES": ""}
            tasks[f"  ten times the steps, {name}"] = study("boundary", 300, 10**7, **other)
        in_turns(tasks, rounds=1)  # fills the cache
        timings = in_turns(tasks, rounds=3)
    rows = [[name, *timing.cells, f"{timing.answer:.0f}"] for name, timing in timings.items()]
    show("Whole commands", ["", *HEADER, "peak MB"], rows)
