"""A run as HTML: a page that needs no other file, or its content for a notebook."""

import base64
import json
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import yaml

from abcli.outputs import typeset
from abcli.outputs.chart import Chart
from abcli.outputs.hypertext import (
    VERDICTS,
    badge,
    escaped,
    for_notebook,
    grid,
    note,
    style_sheet,
    tag,
)
from abcli.outputs.provenance import NOT_USED, Record
from abcli.outputs.report import Report
from abcli.outputs.table import View

_Spec = Mapping[str, Any]  # resolved
_Reports = Mapping[str, Report]

_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_PIXELS_PER_DOT = 0.6  # so that a figure's text is about as large as the page's


def _prose(text: str) -> str:
    """Messages put a setting in backticks."""
    parts = escaped(text).split("`")
    if len(parts) % 2 == 0:
        return escaped(text)
    return "".join(tag("code", part) if k % 2 else part for k, part in enumerate(parts))


def _verdicts_in(header: Sequence[str], rows: Sequence[Sequence[Any]]) -> Counter[str]:
    columns = [k for k, name in enumerate(header) if name == "verdict"]
    return Counter(row[k] for k in columns for row in rows if row[k] in VERDICTS)


def _figure(chart: Chart) -> str:
    from abcli.outputs.figures import render  # Matplotlib is slow to import

    png = render(chart, ["png"])["png"]
    width, height = (round(_PIXELS_PER_DOT * int.from_bytes(png[k : k + 4])) for k in (16, 20))
    kind = ' class="panels"' * (len(chart.panels) > 1)
    return (
        f'<figure class="wide"><img{kind} alt="{escaped(chart.title)}" width="{width}" '
        f'height="{height}" src="data:image/png;base64,{base64.b64encode(png).decode()}"></figure>'
    )


def _tally(report: Report) -> tuple[Counter[str], int]:
    """The verdicts that are shown, and the number of flags that only the full tables have."""
    shown = sum((_verdicts_in(view.header, view.rows) for view in report.views), Counter[str]())
    held = sum((_verdicts_in(t.columns, t.rows) for t in report.tables.values()), Counter[str]())
    return shown, sum(n for word, n in (held - shown).items() if VERDICTS[word][0] == "flagged")


def _findings(reports: _Reports, warnings: Sequence[str]) -> Iterator[str]:
    yield tag("h2", "Warnings and verdicts")
    items = "".join(tag("li", _prose(text)) for text in warnings)
    yield f'<ul class="warnings">{items}</ul>' if items else tag("p", "The run gave no warnings.")
    lines, used = [], set[str]()
    for key, report in reports.items():
        shown, more = _tally(report)
        used |= set(shown)
        counts = ", ".join(f"{shown[word]:,} {badge(word)}" for word in VERDICTS if shown[word])
        rest = f"; {more:,} more flagged in the full tables" * bool(more)
        lines.append(tag("li", tag("b", escaped(key)), ": ", counts or "no verdicts", rest))
    if used:
        yield tag("ul", *lines)
        meanings = (f"{badge(w)} {text}." for w, (_, text) in VERDICTS.items() if w in used)
        yield f'<p class="note">{"<br>".join(meanings)}</p>'


def _method(study: _Spec) -> str:
    """What was run, since abcli may have chosen it."""
    shown = {k: study[k] for k in ("study", "schemes", "dt", "samples", "seed") if k in study}
    values = (map(str, data if isinstance(data, list) else [data]) for data in shown.values())
    return note("; ".join(f"{k}: {', '.join(v)}" for k, v in zip(shown, values, strict=True)))


def _answers(reports: _Reports) -> Iterator[str]:
    for report in reports.values():
        for view in report.leading:
            yield from _view(view)
        yield from map(_figure, list(report.charts.values())[:1])


def _details(spec: _Spec, reports: _Reports) -> Iterator[str]:
    studies = {key: {**spec, **spec["studies"][key]} for key in reports}
    problems = {key: typeset.problem(study) for key, study in studies.items()}
    ((usual, _),) = Counter(problems.values()).most_common(1)
    yield from (tag("h2", "The equation"), usual)
    for key, report in reports.items():
        yield from (tag("h2", escaped(f"{key} in full")), _method(studies[key]))
        if problems[key] != usual:
            yield from (tag("p", "This study has settings of its own:"), problems[key])
        yield from typeset.observables(studies[key])
        for view in (view for view in report.views if view not in report.leading):
            yield from _view(view)
        yield from map(_figure, list(report.charts.values())[1:])


def _content(spec: _Spec, reports: _Reports, warnings: Sequence[str]) -> Iterator[str]:
    yield from _answers(reports)
    yield from _findings(reports, warnings)
    yield from _details(spec, reports)


def _view(view: View) -> Iterator[str]:
    yield from (tag("h3", escaped(view.title)), grid(view.header, view.rows))
    yield from map(note, view.notes)
    yield from [note(f"The full results have {view.left_out}.")] * bool(view.left_out)


def _recipe(record: Record) -> Iterator[str]:
    plain = json.loads(json.dumps(record["spec"]))  # shares no lists, so YAML writes no aliases
    text = yaml.safe_dump(plain, allow_unicode=True, sort_keys=False, default_flow_style=None)
    if not text.replace("\n", "").isprintable():  # as YAML's escapes, which read back
        text = yaml.safe_dump(plain, sort_keys=False, default_flow_style=None)
    yield tag("h2", "How to reproduce it")
    yield tag(
        "p", _prose("Save this as `spec.yaml`, and run `abcli run spec.yaml --formats html`.")
    )
    yield tag("pre", escaped(text))
    versions = ", ".join(f"{name} {v}" for name, v in record["versions"].items() if v != NOT_USED)
    yield note(f"Made with {versions}. Another CPU or version may round differently.")


def run_in_notebook(spec: _Spec, reports: _Reports, warnings: Sequence[str]) -> str:
    names = (key + suffix for key, report in reports.items() for suffix in report.tables)
    keys = note(f"The full tables are under the keys {', '.join(map(repr, names))}.")
    return for_notebook(*_content(spec, reports, warnings), keys)


def page(record: Record, reports: _Reports) -> bytes:
    title = escaped(record["spec"]["name"])
    lines = [
        '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        tag("title", title),
        style_sheet(),
        '</head>\n<body class="abcli">',
        tag("h1", title),
        *_content(record["spec"], reports, record["warnings"]),
        *_recipe(record),
        "</body>\n</html>\n",
    ]
    return "\n".join(lines).encode()
