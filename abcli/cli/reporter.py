"""Shows a run as it goes: results on standard output, everything else on standard error."""

import sys
import time
from collections.abc import Sequence
from typing import Any, Self

from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn

from abcli.cli import display
from abcli.outputs.markup import to_latex, to_markdown
from abcli.outputs.report import Report
from abcli.outputs.table import from_records, to_csv
from abcli.outputs.text import printable
from abcli.runner import Listener
from abcli.spec.experiment import Planned

_PLAIN_SECONDS = 5.0  # between lines of progress, when there is no terminal
_MOST_WARNINGS = 4  # in a row, unless all is asked for
_RENDERERS = {"markdown": to_markdown, "latex": to_latex}


class Reporter(Listener):
    """With `table_format` None, no table is printed. If `brief`, each study gets one screen."""

    def __init__(self, table_format: str | None, quiet: bool, brief: bool = False) -> None:
        self._format, self._quiet, self._brief = table_format, quiet, brief
        self._terminal = display.console(stderr=True)
        self._bar: Progress | None = None
        self._records: list[dict[str, Any]] = []
        self._last = "", 0.0, 0.0  # the study, time and fraction that the pace is measured from

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *failure: object) -> None:
        self._stop_bar()
        if self._records and failure[0] is None:
            text = to_csv(from_records(self._records, last=("spec", "study")))
            display.emit(printable(text) if sys.stdout.isatty() else text)

    def note(self, text: str) -> None:
        if not self._quiet:
            display.remark("", text, "", self._terminal)

    def warnings(self, texts: Sequence[str]) -> None:
        is_cut = self._brief and self._format == "table" and len(texts) > _MOST_WARNINGS + 1
        if is_cut:
            more = f"`--all` prints {len(texts) - _MOST_WARNINGS:,} more. run.json has them too."
            texts = [*texts[:_MOST_WARNINGS], more]
        for text in texts:
            display.remark("Warning: ", text, "yellow", self._terminal)

    def progress(self, label: str, fraction: float) -> None:
        if self._quiet:
            return
        fraction = min(fraction, 0.99)  # a check may yet ask for more work
        if self._terminal.is_interactive:
            self._move_bar(printable(label), fraction)
            return
        now, (study, then, done) = time.monotonic(), self._last
        # A study starts by compiling, which says nothing of its pace.
        if label != study or fraction <= done:
            self._last = label, now, fraction
        elif now - then >= _PLAIN_SECONDS:
            left = (1 - fraction) * (now - then) / (fraction - done)
            self.note(f"{fraction:.0%} done, {duration(left)} left (now at {label})")
            self._last = label, now, fraction

    def finished(self, planned: Planned, report: Report) -> None:
        self._stop_bar()
        if self._format == "csv":
            origin = {"spec": planned.settings.name, "study": planned.settings.key}
            for record in (report.overview or report.tables[""]).records():
                own = {f"parameter_{k}" if k in origin else k: v for k, v in record.items()}
                self._records.append(own | origin)
        elif self._format == "table":
            for view in report.leading if self._brief else report.views:
                display.show(view)
        elif self._format:
            display.emit("".join(_RENDERERS[self._format](view) + "\n" for view in report.views))

    def _move_bar(self, label: str, fraction: float) -> None:
        if self._bar is None:
            self._bar = Progress(
                TextColumn("{task.description}", markup=False),
                BarColumn(),
                TaskProgressColumn(),
                TimeRemainingColumn(),
                TextColumn("left"),
                console=self._terminal,
                transient=True,
                redirect_stdout=False,
                redirect_stderr=False,
            )
            self._bar.add_task(label, total=1000, completed=int(1000 * fraction))
            self._bar.start()
        self._bar.update(self._bar.task_ids[0], completed=1000 * fraction)

    def _stop_bar(self) -> None:
        if self._bar:
            self._bar.stop()
        self._bar = None


def duration(seconds: float) -> str:
    for unit, size in (("days", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * size:
            return f"{seconds / size:.0f} {unit}"
    return f"{seconds:.0f} s" if seconds >= 1 else "1 s or less"
