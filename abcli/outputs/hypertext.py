"""The pieces of HTML that reports and notebooks share. All of a user's text is escaped."""

import html
from collections.abc import Sequence
from importlib.resources import files

from abcli.outputs.text import FLAGGED, printable

# Each verdict's style and meaning, the gravest first.
VERDICTS = {
    "unreliable": ("flagged", "the interval itself cannot be trusted"),
    "biased": ("flagged", "the step or the barrier moves the number by more than its margin"),
    "unresolved": ("flagged", "the run could not settle this number"),
    "unchecked": ("", "the bias was not measured, or the check could not tell"),
    "resolved": ("good", "the errors are clear enough to give an order"),
    "ok": ("good", "the check found no bias that the interval does not allow for"),
}
_MOST_ROWS = 30  # of a Table, which may have millions


def escaped(text: str) -> str:
    """For the content of an HTML element, or a quoted attribute."""
    return html.escape(printable(text))


def tag(name: str, *children: str) -> str:
    return f"<{name}>{''.join(children)}</{name}>"


def note(text: str) -> str:
    return f'<p class="note">{escaped(text)}</p>'


def badge(verdict: str) -> str:
    if verdict not in VERDICTS:
        return escaped(verdict)
    # A flag is bold by its tag, which outlasts the styles that an untrusted notebook loses.
    word = tag("b", verdict) if verdict in FLAGGED else verdict
    return f'<span class="verdict {VERDICTS[verdict][0]}">{word}</span>'


def grid(header: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    writers = [badge if name == "verdict" else escaped for name in header]
    head = tag("tr", *(tag("th", escaped(name)) for name in header))
    body = (
        tag("tr", *(tag("td", write(cell)) for write, cell in zip(writers, row, strict=False)))
        for row in rows
    )
    return f'<div class="wide">{tag("table", tag("thead", head), tag("tbody", *body))}</div>'


def style_sheet() -> str:
    return tag("style", (files(__package__) / "page.css").read_text(encoding="utf-8"))


def for_notebook(*parts: str) -> str:
    # Without these classes, a notebook would typeset whatever stands between two dollar signs.
    body = "\n".join((style_sheet(), *parts))
    return f'<div class="abcli tex2jax_ignore mathjax_ignore">{body}</div>'


def table_in_notebook(columns: Sequence[str], cells: Sequence[Sequence[object]]) -> str:
    rows = [
        ["" if c is None else f"{c:.6g}" if isinstance(c, float) else str(c) for c in row]
        for row in cells[:_MOST_ROWS]
    ]
    cut = [note(f"The first {len(rows)} of {len(cells):,} rows.")] * (len(rows) < len(cells))
    return for_notebook(grid(columns, rows), *cut)
