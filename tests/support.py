"""What the test modules share."""

import csv
import math
import subprocess
import sys
import time
import warnings
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

import abcli
from abcli.cli.main import main

ROOT = Path(__file__).parent.parent
CONFIGS = ROOT / "configs"
DATA = Path(__file__).parent / "data"
COMMAND = [sys.executable, "-m", "abcli"]
CSV = "--formats", "csv"

posix = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals and limits")

SIGMAS = 4  # every Monte Carlo comparison allows this many standard errors
LEAST_P = 6e-5  # the same, as a two-sided p-value

# One compilation serves every affine drift and diffusion.
AFFINE = {"drift": "f0 + f1 * x", "diffusion": "g0 + g1 * x"}


def affine(domain, f0=0, f1=0, g0=1, g1=0, **more):
    """The `sde` and `parameters` of a spec; Brownian motion by default."""
    parameters = {"f0": f0, "f1": f1, "g0": g0, "g1": g1}
    return {"sde": {**AFFINE, "domain": domain, **more}, "parameters": parameters}


def sde_of(spec):
    return abcli.SDE(**spec["sde"], parameters=spec["parameters"])


def run(*parts, **settings):
    """The rows of each table, for the spec that the arguments add up to."""
    spec = {key: value for part in (*parts, settings) for key, value in part.items()}
    return {name: table.records() for name, table in abcli.run(spec).items()}


def run_and_warnings(*parts, **settings):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", abcli.AbcliWarning)
        tables = run(*parts, **settings)
    return tables, "\n".join(str(warning.message) for warning in caught)


def warnings_of(*parts, **settings):
    return run_and_warnings(*parts, **settings)[1]


def select(rows, **where):
    return [row for row in rows if all(row[key] == value for key, value in where.items())]


def one(rows, **where):
    (row,) = select(rows, **where)
    return row


def at_end(tables, quantity, **where):
    return select(tables["statistics"], quantity=quantity, **where)[-1]


def standard_error(row):
    return (row["ci_high"] - row["ci_low"]) / (2 * 1.96)


def assert_agrees(row, expected, column="value", error=0.0):
    """`error` is the standard error of `expected`, if that is an estimate too."""
    allowed = SIGMAS * math.hypot(standard_error(row), error)
    assert abs(row[column] - expected) <= allowed, (row, expected)


def estimated(spec, observables, tolerance, **keys):
    """The rows of `estimate` by name, all of which must be ok."""
    study = {"observables": observables, "tolerance": tolerance, **keys}
    rows = run(spec, studies={"estimate": study})["estimate"]
    assert [row for row in rows if row["verdict"] != "ok"] == []
    return {row["quantity"]: row for row in rows}


def assert_mean(sample, expected):
    allowed = SIGMAS * np.std(sample) / math.sqrt(np.size(sample))
    assert abs(np.mean(sample) - expected) <= allowed, (np.mean(sample), expected, allowed)


def increments(paths, steps, end_time=1.0):
    return np.random.default_rng(0).normal(0, math.sqrt(end_time / steps), (paths, steps))


def cli(*arguments, status=0):
    """Runs a command in this process. With `status` None, any will do."""
    result = CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)
    assert status in (None, result.exit_code), result.output
    return result


def process(*arguments, status=0, **options):
    """Runs a command in a process of its own."""
    command = [*COMMAND, *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, encoding="utf-8", timeout=300, **options)
    assert done.returncode == status, done.stderr
    assert "Traceback" not in done.stderr
    return done


def wait_for(condition, child=None):
    """The condition's first true value. `child` is a process that must live until then."""
    deadline = time.monotonic() + 200
    while not (value := condition()):
        assert time.monotonic() < deadline and (child is None or child.poll() is None)
        time.sleep(0.02)
    return value


def write(text, name="spec.yaml"):
    Path(name).write_bytes(text if isinstance(text, bytes) else text.encode())
    return name


def read_csv(path):
    with Path(path).open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def contents(path, pattern="*.csv"):
    found = {file.name: file.read_bytes() for file in Path(path).glob(pattern) if file.is_file()}
    assert found
    return found


def run_into(out, *options, spec="spec.yaml", status=0):
    return cli("run", spec, "--out", out, *CSV, *options, status=status)
