"""This checkout against release 0.2.2, which is taken from git: whole commands and warm calls."""

import io
import itertools
import json
import math
import os
import statistics
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import psutil

from abcli.cli.table import paper_specs
from benchmarks import everyday
from benchmarks.measure import Task, in_turns, show

RELEASE, COMMIT = "0.2.2", "0ed6ef8"
_CHECKOUT = Path(__file__).parents[1]
_EDITS = itertools.count(2)

_SAMPLE = {"studies": "statistics", "dt": everyday.DT, "samples": everyday.PATHS}
_LONG = {"sde": "allen-cahn", "schemes": "abem", "studies": "boundary", "dt": 1e-6, "samples": 300}
_ENDS = {"lower": "absorbing", "upper": "absorbing"}
_VARYING = {
    "sde": {"dX": "v dt + dW", "domain": [-1, 1], "boundaries": _ENDS},
    "parameters": {"v": {"normal": [1, 0.5]}},
}
_JOBS = {
    **{name: job.spec | _SAMPLE for name, job in everyday.JOBS.items()},
    "decision with a random drift": everyday.JOBS["decision"].spec | _VARYING | _SAMPLE,
    "long paths": _LONG,
    "40 long paths": _LONG | {"samples": 40, "dt": 2e-7},
}

# In these lines, `next(fresh)` is a number that no call has had.
_LOGISTIC = "abcli.simulate(abcli.SDE({}, 'x*(1 - x)', [0, 1], parameters={}), x0=0.5, dt=0.1)"
_SMALL = "abcli.run({'sde': 'cir', 'kappa': next(fresh), 'dt': 0.1, 'samples': 100, %s})"
_NEW_PARAMETER = {
    "simulate": _LOGISTIC.format("'r*x*(1 - x)'", "{'r': next(fresh)}"),
    "run, boundary": _SMALL % "'studies': 'boundary', 'schemes': 'fte'",
    "run, statistics": _SMALL % "'studies': 'statistics', 'step_check': False",
}
_CHANGING = {
    "table": _LOGISTIC.format(
        "'r(t)*x*(1 - x)'", "{'r': {'t': [0, 1], 'values': [1, next(fresh)]}}"
    ),
    "formula": _LOGISTIC.format("f'{next(fresh)}*x*(1 - x)'", "{}"),
}


class Worker:
    """A process that has imported one version of abcli, and runs lines of Python."""

    def __init__(self, source: Path) -> None:
        self.process = psutil.Popen(
            [sys.executable, "-P", str(Path(__file__).with_name("worker.py"))],
            env=os.environ | {"PYTHONPATH": str(source)},
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
        )

    def run(self, line: str) -> None:
        print(line, file=self.process.stdin, flush=True)
        if not self.process.stdout.readline():
            raise SystemExit(f"failed: {line}")


@contextmanager
def worker(source: Path) -> Iterator[Worker]:
    own = Worker(source)
    with own.process:
        yield own


@contextmanager
def checked_out() -> Iterator[Path]:
    """Yield a folder with the release's source."""
    archive = subprocess.check_output(["git", "archive", COMMIT], cwd=_CHECKOUT)
    with tempfile.TemporaryDirectory() as folder, tarfile.open(fileobj=io.BytesIO(archive)) as tar:
        tar.extractall(folder, filter="data")
        yield Path(folder)


def _command(source: Path, *specs: Path) -> None:
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run(
            [sys.executable, "-m", "abcli", "run", *map(str, specs)],
            cwd=folder,
            env=os.environ | {"PYTHONPATH": str(source)},
            capture_output=True,
            check=True,
        )


def _edited(source: Path, spec: Path) -> None:
    """Run an equation that no run has compiled."""
    sde = {"drift": f"x - x^3 / {next(_EDITS)}", "diffusion": "0.3 * x", "domain": [0, "inf"]}
    settings = {"x0": 1, "dt": 0.01, "samples": 1000, "studies": ["paths", "statistics"]}
    spec.write_text(json.dumps({"sde": sde} | settings))
    _command(source, spec)


def _row(name: str, then: Task, now: Task, rounds: int) -> list[str]:
    tasks = {"then": then, "now": now}
    in_turns(tasks, rounds=1)  # fills the cache
    old, new = in_turns(tasks, rounds, patience=math.inf).values()
    ratios = [b / a for a, b in zip(old.seconds, new.seconds, strict=True)]
    low, middle, high = (f"{q:.2f}" for q in statistics.quantiles(ratios))
    return [name, f"{old.median:.3g}", f"{new.median:.3g}", middle, f"{low} to {high}"]


def _rows(release: Path) -> Iterator[list[str]]:
    commands: Mapping[str, Callable[[Path], None]] = {
        "make paper": lambda source: _command(source, *paper_specs()),
        "an edited equation": partial(_edited, spec=release / "edited.yaml"),
    }
    for name, command in commands.items():
        yield _row(name, partial(command, release), partial(command, _CHECKOUT), 7)
    lines = [(name, f"abcli.run({spec!r})", 21) for name, spec in _JOBS.items()]
    lines += [(f"a new parameter: {name}", line, 101) for name, line in _NEW_PARAMETER.items()]
    with worker(release) as then, worker(_CHECKOUT) as now:
        for name, line, rounds in lines:
            yield _row(name, partial(then.run, line), partial(now.run, line), rounds)


def report() -> None:
    with checked_out() as folder:
        rows = list(_rows(folder))
    header = ["", f"{RELEASE}, s", "now, s", "time now ÷ then", "quartiles"]
    show(f"Against release {RELEASE}", header, rows)


def report_growth() -> None:
    """Show whether a process grows over many calls, each with another table or formula."""
    counts, rows = (0, 1000, 3000, 10_000), []
    for name, line in _CHANGING.items():
        with worker(_CHECKOUT) as own:
            for done, count in itertools.pairwise(counts):
                own.run(f"for _ in range({count - done}): {line}")
                maps = len(own.process.memory_maps(grouped=False))
                megabytes = own.process.memory_info().rss / 1e6
                rows.append([name, f"{count:,}", f"{megabytes:.0f}", str(maps)])
    show("Many calls in one process", ["each with a new", "calls", "MB", "memory maps"], rows)
