"""An output folder: one run at a time, and all of a run's files or none.

Files are first written to .abcli/staging. Renaming that to .abcli/ready commits the run, and its
files then move into place. If the process dies among those moves, the next run finishes them.
The files that they replace wait in .abcli/replaced, to be put back if a move fails.
"""

import os
import shutil
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from abcli.errors import RunError, SpecError
from abcli.outputs import provenance
from abcli.outputs.lock import STALE_SECONDS, BusyError, FolderLock
from abcli.outputs.provenance import Record


def _write(path: Path, content: bytes) -> None:
    with path.open("wb") as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())


def _undo(moves: Sequence[tuple[Path, Path]]) -> bool:
    """Stops at a failure, which leaves a state that the next run can finish from."""
    try:
        for source, target in reversed(moves):
            target.replace(source)
    except OSError:
        return False
    return True


class _MoveError(Exception):
    """A file would not move. `undone` tells whether the moves before it were taken back."""

    def __init__(self, file: Path, error: OSError, undone: bool) -> None:
        super().__init__(f"cannot replace {file}: {error.strerror}")
        self.undone = undone


class OutputFolder:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.work = path / ".abcli"
        self._staging, self._ready = self.work / "staging", self.work / "ready"
        self._replaced = self.work / "replaced"
        self._lock = FolderLock(self.work)
        self._earlier: list[Record] = []

    @contextmanager
    def claimed(self, names: Sequence[str]) -> Iterator[None]:
        """Hold the folder, having made sure that `names` can be written and harm nothing."""
        try:
            try:
                self.work.mkdir(parents=True, exist_ok=True)
                self._lock.acquire()
                self._move_into_place()
                shutil.rmtree(self._staging, ignore_errors=True)
                self._staging.mkdir()
                if not os.access(self.path, os.W_OK):
                    raise PermissionError(0, "Permission denied")
                self._refuse_foreign(names)
            except BusyError as busy:
                message = (
                    f"another run is writing to {self.path}. Wait for it, or choose another --out."
                )
                if busy.claim:
                    message += (
                        f" If that run was killed, wait {STALE_SECONDS} s or delete {busy.claim}."
                    )
                raise RunError(message) from None
            except _MoveError as error:
                raise self._half_moved(error) from None
            except OSError as error:
                raise SpecError(
                    f"cannot write to {self.path}: {error.strerror}. Choose another --out."
                ) from None
            yield
        finally:
            if self._lock.held:
                shutil.rmtree(self._staging, ignore_errors=True)
            self._lock.release()

    def commit(self, files: Iterable[tuple[str, bytes]], record: Record) -> list[str]:
        """Write a run. Returns the files that stay from earlier runs, which run.json also lists."""
        with self.writing():
            self._hold_on()
            names = []
            for name, content in files:
                _write(self._staging / name, content)
                names.append(name)
            self._refuse_foreign(names)  # one may have appeared during the run
            earlier = []
            for run in self._earlier:
                if kept := [n for n in run["files"] if n not in names and (self.path / n).exists()]:
                    earlier.append({**run, "files": kept})
            _write(self._staging / provenance.FILE, provenance.with_files(record, names, earlier))
            self._hold_on()
            self._staging.rename(self._ready)
            try:
                self._move_into_place()
            except _MoveError as error:
                raise self._call_off(error) from None
        return [name for run in earlier for name in run["files"]]

    @contextmanager
    def writing(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise RunError(
                f"cannot write to {self.path}: {error.strerror}. Earlier results are whole. "
                "Free some space or choose another --out, and run this again."
            ) from None

    def _hold_on(self) -> None:
        if not self._lock.held:
            raise RunError(
                f"this run lost its claim on {self.path}: another run took the folder while this "
                "one was suspended, or .abcli was deleted. Run this again once the folder is free."
            )

    def _move_into_place(self) -> None:
        if self._ready.is_dir():
            names = sorted(f.name for f in self._ready.iterdir() if f.name != provenance.FILE)
            self._replaced.mkdir(exist_ok=True)
            # All the old files leave first, so that not even a kill leaves old beside new.
            old = [file for name in names if (file := self.path / name).is_file()]
            moves = [(file, self._replaced / file.name) for file in old]
            moves += [(self._ready / name, self.path / name) for name in names]
            if (record := self._ready / provenance.FILE).exists():
                moves.append((record, self.path / provenance.FILE))  # last, so never taken back
            for done, (source, target) in enumerate(moves):
                try:
                    source.replace(target)
                except OSError as error:
                    raise _MoveError(self.path / source.name, error, _undo(moves[:done])) from None
        for spent in (self._ready, self._replaced):
            shutil.rmtree(spent, ignore_errors=True)

    def _call_off(self, error: _MoveError) -> RunError:
        if error.undone:
            with suppress(OSError):
                self._ready.rename(self._staging)
                return RunError(
                    f"{error}. Earlier results are whole. Close any program that has the file "
                    "open, and run this again: it resumes from what has been computed."
                )
        return self._half_moved(error)

    def _half_moved(self, error: _MoveError) -> RunError:
        return RunError(
            f"{error}. The results in {self.path} are incomplete, and the rest wait in "
            f"{self._ready}. Close any program that has the file open, and run this again."
        )

    def _refuse_foreign(self, names: Sequence[str]) -> None:
        manifest = self.path / provenance.FILE
        runs = provenance.runs_in(manifest.read_bytes()) if manifest.is_file() else None
        self._earlier = runs or []
        ours = {name for run in self._earlier for name in (provenance.FILE, *run["files"])}
        for name in (provenance.FILE, *names):
            target = self.path / name
            if os.path.lexists(target) and (name not in ours or target.is_dir()):
                raise SpecError(
                    f"{target} would be replaced, and abcli has no record of writing it. "
                    "Move it away, or choose another --out."
                )
