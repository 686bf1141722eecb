"""All that a study has to say, and the files that hold it."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field

from abcli.outputs.chart import Chart
from abcli.outputs.markup import to_latex
from abcli.outputs.painter import Painter
from abcli.outputs.screen import first_screen, with_few_notes
from abcli.outputs.table import Table, View, to_csv

_FIGURE_FORMATS = ("png", "pdf", "svg")
FORMATS = (*_FIGURE_FORMATS, "tex", "html")
PAGE = "report.html"  # one for the whole run

_UNSAFE = re.compile(r'[<>:"/\\|?*\x00-\x1f\x7f]|^[. ]+|[. ]+$')
_DEVICE = re.compile(r"(con|prn|aux|nul|com\d|lpt\d)(\.|$)", re.IGNORECASE)


@dataclass(frozen=True)
class Report:
    """Tables and charts go by the suffix that their file name adds to the study's key.

    The first chart shows the answer.
    """

    tables: Mapping[str, Table]
    charts: Mapping[str, Chart]
    views: Sequence[View]
    warnings: Sequence[str] = ()
    overview: Table | None = None  # for `--format csv`, if the main table leaves something out
    specs: Mapping[str, str] = field(default_factory=dict)  # by the whole name of each file
    brief: Sequence[View] = ()  # what was asked for, if that is not the top of the views

    @property
    def leading(self) -> list[View]:
        """Return the tables that answer the question on one screen."""
        return list(map(with_few_notes, self.brief or first_screen(self.views)))


def file_stem(name: str) -> str:
    """A user's name as one harmless part of a path, on any system."""
    stem = _UNSAFE.sub("_", name)
    return "_" + stem if _DEVICE.match(stem) else stem


def figure_formats(formats: Sequence[str]) -> list[str]:
    return [name for name in formats if name in _FIGURE_FORMATS]


def file_names(
    key: str, tables: Sequence[str], charts: Sequence[str], formats: Sequence[str]
) -> list[str]:
    stem = file_stem(key)
    names = [f"{stem}{suffix}.csv" for suffix in tables]
    names += [f"{stem}{s}.{name}" for s in charts for name in figure_formats(formats)]
    return names + [f"{stem}.tex"] * ("tex" in formats)


def files_of(
    key: str, report: Report, formats: Sequence[str], painter: Painter
) -> Iterator[tuple[str, bytes]]:
    stem = file_stem(key)
    for suffix, table in report.tables.items():
        yield f"{stem}{suffix}.csv", to_csv(table).encode()
    for suffix, chart in report.charts.items():
        for name, content in painter.files(chart).items():
            yield f"{stem}{suffix}.{name}", content
    yield from ((name, text.encode()) for name, text in report.specs.items())
    if "tex" in formats:
        yield f"{stem}.tex", "\n".join(map(to_latex, report.views)).encode()
