"""A run's progress on disk: a NumPy .npz archive with a JSON header, and no pickles.

Format 1. `header` holds {"format", "engine", "spec", "jobs"}. Job k has {"plan", "merged",
"steps", "variables"}, where "steps" maps each open chunk to its step, and "variables" names the
rows of an open chunk's variables, by track. The arrays are named `k/total/NAME` and `k/CHUNK/NAME`.
The archive's checksums reveal damage. "begun_by" is the engine that started the run.

Each spec has its own file, named by its digest, so no run touches another's progress.
"""

import json
import os
import re
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from itertools import count
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from abcli.arrays import Arrays
from abcli.execution.chunk import ChunkState
from abcli.execution.job import Job
from abcli.execution.migration import migrated
from abcli.execution.progress import Progress
from abcli.version import ENGINE_VERSION

FORMAT = 1
_KEPT_DAYS = 90  # for a checkpoint that no run has come back to
_EXPIRING = range(4, ENGINE_VERSION + 1)  # the releases of earlier engines kept theirs for ever
_UNNAMED = "checkpoint.npz"  # where 0.1.0 kept a folder's one checkpoint


class _ForeignError(Exception):
    """The checkpoint is whole, but not this run's."""


class _Stored(NamedTuple):
    plan: list[int]
    progress: Progress
    variables: list[list[str]]


def _plan(job: Job) -> list[int]:
    paths = job.paths
    return [paths.start, paths.stop, job.steps, len(job.tracks), job.chunk_count]


def _file_name(spec_digest: str) -> str:
    if not re.fullmatch("[0-9a-f]{64}", spec_digest):
        raise ValueError("not a digest")
    return f"checkpoint-{spec_digest[:16]}.npz"


def _header(path: Path) -> Any:
    with path.open("rb") as file, np.load(file, allow_pickle=False) as archive:
        return json.loads(archive["header"].tobytes())


class Checkpoint:
    """The progress of a run's jobs, by the names that the run gives them."""

    def __init__(self, folder: Path, spec_digest: str, note: Callable[[str], None]) -> None:
        self._path, self._spec, self._note = folder / _file_name(spec_digest), spec_digest, note
        self._jobs: dict[str, _Stored] = {}
        self._stops: dict[tuple[int, int], set[int]] = {}  # as loaded, by first path and steps
        self._saved = True
        self.begun_by = ENGINE_VERSION

    def __contains__(self, name: str) -> bool:
        return name in self._jobs

    def ranges_like(self, job: Job) -> list[range]:
        """Return the ranges of paths that were loaded, and have the job's first path and steps."""
        stops = self._stops.get((job.paths.start, job.steps), ())
        return [range(job.paths.start, stop) for stop in sorted(stops)]

    def resumed(self, name: str, job: Job) -> tuple[Job, Progress]:
        """Return the job, cut into the chunks that it was begun with, and how far it had come."""
        stored = self._jobs.get(name)
        if stored is None or stored.plan[:4] != _plan(job)[:4]:
            return job, Progress()
        job, progress = replace(job, chunks=stored.plan[4]), stored.progress
        states = {k: migrated(job, state, stored.variables) for k, state in progress.open.items()}
        return job, replace(progress, open=states)

    def update(self, name: str, job: Job, progress: Progress) -> None:
        if name not in self._jobs or progress is not self._jobs[name].progress:
            names = [list(track.program.variables) for track in job.tracks if progress.open]
            self._jobs[name], self._saved = _Stored(_plan(job), progress, names), False

    def begin(self, fresh: bool) -> None:
        """Resume from this spec's checkpoint, if there is one and the run is not `fresh`."""
        self._name_the_unnamed()
        if self._path.exists() and not fresh:
            self._load()
        if others := [f for f in self._path.parent.glob("checkpoint-*.npz") if f != self._path]:
            size = sum(file.stat().st_size for file in others) / 1e6
            self._note(
                f"{self._path.parent} keeps checkpoints of other specs or settings ({len(others)}, "
                f"{size:.1f} MB). The command that began each one resumes it. One of this "
                f"release is removed after {_KEPT_DAYS} days."
            )

    def _name_the_unnamed(self) -> None:
        unnamed = self._path.with_name(_UNNAMED)
        if not unnamed.exists():
            return
        try:
            name = _file_name(_header(unnamed)["spec"])
        except Exception:  # as in _load
            self._set_aside(unnamed, "is damaged")
            return
        if (named := unnamed.with_name(name)).exists():
            self._set_aside(unnamed, "of an earlier release is for a run that has another")
        else:
            unnamed.replace(named)

    def _load(self) -> None:
        try:
            self._jobs = self._read()
        except _ForeignError as reason:
            self._set_aside(self._path, f"{reason}, so the run starts over")
        except Exception:  # zipfile, zlib, json and NumPy each have their own ways to fail
            self._set_aside(self._path, "is damaged, so the run starts over")
        else:
            for start, stop, steps, *_ in (stored.plan for stored in self._jobs.values()):
                self._stops.setdefault((start, steps), set()).add(stop)
            self._note("Resuming from a checkpoint. --fresh would start over.")

    def save(self) -> None:
        if self._saved:
            return
        arrays: Arrays = {}
        jobs = {}
        for label, (plan, progress, variables) in self._jobs.items():
            steps = {index: state.step for index, state in progress.open.items()}
            jobs[label] = {"plan": plan, "merged": progress.merged, "steps": steps}
            jobs[label] |= {"variables": variables}
            groups = {str(index): state.arrays for index, state in progress.open.items()}
            for group, members in {"total": progress.total, **groups}.items():
                arrays |= {f"{label}/{group}/{name}": array for name, array in members.items()}
        header = {"format": FORMAT, "engine": ENGINE_VERSION, "spec": self._spec, "jobs": jobs}
        header["begun_by"] = self.begun_by
        arrays["header"] = np.frombuffer(json.dumps(header).encode(), dtype=np.uint8)
        partial = self._path.with_suffix(".partial")
        try:
            with partial.open("wb") as file:
                np.savez(file, **arrays)  # type: ignore[arg-type]
                file.flush()
                os.fsync(file.fileno())
            partial.replace(self._path)
        finally:
            partial.unlink(missing_ok=True)
        self._saved = True

    def refresh(self) -> None:
        """Save, unless the run was too short to have needed a checkpoint."""
        if self._path.exists():
            self.save()

    def remove(self) -> None:
        """Remove this checkpoint, and those in its folder that have long been abandoned."""
        self._path.unlink(missing_ok=True)
        self._path.with_suffix(".partial").unlink(missing_ok=True)  # left by a kill
        for file in sorted(self._path.parent.glob("checkpoint-*.npz")):
            with suppress(Exception):  # as in _load. The results are written, and this only tidies
                days = (time.time() - file.stat().st_mtime) / 86400
                if days > _KEPT_DAYS and _header(file)["engine"] in _EXPIRING:
                    file.unlink()
                    self._note(f"Removed {file}, a checkpoint last saved {days:.0f} days ago.")

    def _read(self) -> dict[str, _Stored]:
        with self._path.open("rb") as file, np.load(file, allow_pickle=False) as archive:
            if archive.zip.testzip() is not None:
                raise ValueError("a checksum does not match")
            header = json.loads(archive["header"].tobytes())
            if header["format"] != FORMAT or header["engine"] not in range(1, ENGINE_VERSION + 1):
                raise _ForeignError("is from another version of the engine")
            if header["spec"] != self._spec:
                raise _ForeignError("is from another spec")
            groups: dict[str, Arrays] = {}
            for key in archive.files:
                group, _, name = key.rpartition("/")
                groups.setdefault(group, {})[name] = archive[key]
        jobs = {}
        for label, job in header["jobs"].items():
            states = {
                int(index): ChunkState(step, groups[f"{label}/{index}"])
                for index, step in job["steps"].items()
            }
            total = groups[f"{label}/total"] if job["merged"] else {}
            progress = Progress(job["merged"], total, states)
            jobs[label] = _Stored(job["plan"], progress, job.get("variables", []))
        self.begun_by = header.get("begun_by", header["engine"])
        return jobs

    def _set_aside(self, file: Path, reason: str) -> None:
        names = (self._path.with_name(f"set-aside-{k}.npz") for k in count(1))
        target = file.replace(next(name for name in names if not name.exists()))
        self._note(f"The checkpoint {reason}. It is set aside as {target}.")


class Task:
    """A job under its name in a checkpoint, if there is one, with how far it has come."""

    def __init__(self, job: Job, name: str, checkpoint: Checkpoint | None) -> None:
        self.job, self.progress = checkpoint.resumed(name, job) if checkpoint else (job, Progress())
        self._name, self._checkpoint = name, checkpoint

    def note(self, progress: Progress) -> None:
        self.progress = progress
        if self._checkpoint:
            self._checkpoint.update(self._name, self.job, progress)
