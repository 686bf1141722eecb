"""run.json: which run wrote the files in a folder, and how to run it again."""

import json
import platform
from collections.abc import Mapping, Sequence
from importlib.metadata import version
from typing import Any

from abcli.version import ENGINE_VERSION, __version__

FILE = "run.json"
FORMAT = 1
PROGRAM = "abcli"
NOT_USED = "not used"

Record = dict[str, Any]


def new_record(
    spec: Mapping[str, Any], seed: int, timings: Mapping[str, float], warnings: Sequence[str]
) -> Record:
    return {
        "program": PROGRAM,
        "format_version": FORMAT,
        "spec": spec,
        "seed": seed,
        "versions": {
            "abcli": __version__,
            "engine": ENGINE_VERSION,
            "python": platform.python_version(),
            **{name: version(name) for name in ("numpy", "llvmlite", "scipy", "matplotlib")},
            "numba": NOT_USED,  # a key of format 1
        },
        "timings": {name: round(seconds, 3) for name, seconds in timings.items()},
        "warnings": list(warnings),
    }


def runs_in(content: bytes) -> list[Record] | None:
    """The runs in a run.json, latest first, or None if it is not in a format of ours."""
    try:
        record = json.loads(content)
        if (record["program"], record["format_version"]) != (PROGRAM, FORMAT):
            return None
        earlier = record.pop("earlier_runs")
        return [{**run, "files": list(map(str, run["files"]))} for run in (record, *earlier)]
    except (ValueError, KeyError, TypeError):
        return None


def with_files(record: Record, files: Sequence[str], earlier: Sequence[Record]) -> bytes:
    complete = {**record, "files": list(files), "earlier_runs": list(earlier)}
    return (json.dumps(complete, indent=2, ensure_ascii=False) + "\n").encode()
