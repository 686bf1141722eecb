"""A run as HTML: a page that needs no other file, or its content for a notebook."""

import base64
import json
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from importlib.resources import files
from typing import Any

import yaml

from abcli.outputs import typeset
from abcli.outputs.chart import Chart
from abcli.outputs.markup import escaped
from abcli.outputs.mathml import tag
from abcli.outputs.provenance import NOT_USED, Record
from abcli.outputs.report import Report
from abcli.outputs.table import Table, View

_Spec = Mapping[str, Any]  # resolved
_Reports = Mapping[str, Report]

# Each verdict's style and meaning, the gravest first.
_VERDICTS = {
    "unreliable": ("flagged", "the interval itself cannot be trusted"),
    "biased": ("flagged", "the step or the barrier moves the number by more than its margin"),
    "unresolved": ("flagged", "the run could not settle this number"),
    "unchecked": ("", "the bias was not measured, or the check could not tell"),
    "resolved": ("good", "the errors are clear enough to give an order"),
    "ok": ("good", "the check found no bias that the interval does not allow for"),
}
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_PIXELS_PER_DOT = 0.6  # so that a figure's text is about as large as the page's
_MOST_ROWS = 30  # of a Table, which may have millions


def _note(text: str) -> str:
    return f'<p class="note">{escaped(text)}</p>'


def _prose(text: str) -> str:
    """Messages put a setting in backticks."""
    parts = escaped(text).split("`")
    if len(parts) % 2 == 0:
        return escaped(text)
    return "".join(tag("code", part) if k % 2 else part for k, part in enumerate(parts))


def _badge(verdict: str) -> str:
    if verdict not in _VERDICTS:
        return escaped(verdict)
    return f'<span class="verdict {_VERDICTS[verdict][0]}">{verdict}</span>'


def _verdicts_in(header: Sequence[str], rows: Sequence[Sequence[Any]]) -> Counter[str]:
    columns = [k for k, name in enumerate(header) if name == "verdict"]
    return Counter(row[k] for k in columns for row in rows if row[k] in _VERDICTS)


def _grid(header: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    writers = [_badge if name == "verdict" else escaped for name in header]
    head = tag("tr", *(tag("th", escaped(name)) for name in header))
    body = (
        tag("tr", *(tag("td", write(cell)) for write, cell in zip(writers, row, strict=False)))
        for row in rows
    )
    return f'<div class="wide">{tag("table", tag("thead", head), tag("tbody", *body))}</div>'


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
    return shown, sum(n for word, n in (held - shown).items() if _VERDICTS[word][0] == "flagged")


def _findings(reports: _Reports, warnings: Sequence[str]) -> Iterator[str]:
    yield tag("h2", "Warnings and verdicts")
    items = "".join(tag("li", _prose(text)) for text in warnings)
    yield f'<ul class="warnings">{items}</ul>' if items else tag("p", "The run gave no warnings.")
    lines, used = [], set[str]()
    for key, report in reports.items():
        shown, more = _tally(report)
        used |= set(shown)
        counts = ", ".join(f"{shown[word]:,} {_badge(word)}" for word in _VERDICTS if shown[word])
        rest = f"; {more:,} more flagged in the full tables" * bool(more)
        lines.append(tag("li", tag("b", escaped(key)), ": ", counts or "no verdicts", rest))
    if used:
        yield tag("ul", *lines)
        meanings = (f"{_badge(w)} {text}." for w, (_, text) in _VERDICTS.items() if w in used)
        yield f'<p class="note">{"<br>".join(meanings)}</p>'


def _method(study: _Spec) -> str:
    """What was run, since abcli may have chosen it."""
    shown = {k: study[k] for k in ("study", "schemes", "dt", "samples", "seed") if k in study}
    values = (map(str, data if isinstance(data, list) else [data]) for data in shown.values())
    return _note("; ".join(f"{k}: {', '.join(v)}" for k, v in zip(shown, values, strict=True)))


def _content(spec: _Spec, reports: _Reports, warnings: Sequence[str]) -> Iterator[str]:
    yield from _findings(reports, warnings)
    studies = {key: {**spec, **spec["studies"][key]} for key in reports}
    problems = {key: typeset.problem(study) for key, study in studies.items()}
    ((usual, _),) = Counter(problems.values()).most_common(1)
    yield from (tag("h2", "The equation"), usual)
    for key, report in reports.items():
        yield from (tag("h2", escaped(key)), _method(studies[key]))
        if problems[key] != usual:
            yield from (tag("p", "This study has settings of its own:"), problems[key])
        yield from typeset.observables(studies[key])
        for view in report.views:
            yield from _view(view)
        yield from map(_figure, report.charts.values())


def _view(view: View) -> Iterator[str]:
    yield from (tag("h3", escaped(view.title)), _grid(view.header, view.rows))
    yield from map(_note, view.notes)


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
    yield _note(f"Made with {versions}. Another CPU or version may round differently.")


def _style() -> str:
    return tag("style", (files(__package__) / "page.css").read_text(encoding="utf-8"))


def _for_notebook(*parts: str) -> str:
    # Without these classes, a notebook would typeset whatever stands between two dollar signs.
    body = "\n".join((_style(), *parts))
    return f'<div class="abcli tex2jax_ignore mathjax_ignore">{body}</div>'


def run_in_notebook(spec: _Spec, reports: _Reports, warnings: Sequence[str]) -> str:
    names = (key + suffix for key, report in reports.items() for suffix in report.tables)
    keys = _note(f"The full tables are under the keys {', '.join(map(repr, names))}.")
    return _for_notebook(*_content(spec, reports, warnings), keys)


def table_in_notebook(table: Table) -> str:
    rows = [
        ["" if c is None else f"{c:.6g}" if isinstance(c, float) else str(c) for c in row]
        for row in table.rows[:_MOST_ROWS]
    ]
    cut = [_note(f"The first {len(rows)} of {len(table):,} rows.")] * (len(rows) < len(table))
    return _for_notebook(_grid(table.columns, rows), *cut)


def page(record: Record, reports: _Reports) -> bytes:
    title = escaped(record["spec"]["name"])
    lines = [
        '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        tag("title", title),
        _style(),
        '</head>\n<body class="abcli">',
        tag("h1", title),
        *_content(record["spec"], reports, record["warnings"]),
        *_recipe(record),
        "</body>\n</html>\n",
    ]
    return "\n".join(lines).encode()
