"""Lays out a view for the terminal. All text goes through rich.text.Text, so none is markup."""

import textwrap
from collections.abc import Iterator, Sequence
from dataclasses import replace

from rich import box
from rich.cells import cell_len
from rich.console import RenderableType
from rich.table import Table
from rich.text import Text

from abcli.outputs.table import View
from abcli.outputs.text import printable, unbroken


def _key_count(view: View) -> int:
    """Return how many leading columns it takes to tell the rows apart."""
    counts = range(1, len(view.header))
    return next((n for n in counts if len({(*r[:n],) for r in view.rows}) == len(view.rows)), 1)


def _blocks(view: View, widths: Sequence[int], room: int) -> Iterator[list[int]]:
    """Yield groups of columns that fit, so that no number is folded. Each repeats the keys."""
    keys = list(range(_key_count(view)))
    while keys and sum(widths[k] + 2 for k in keys) + max(widths[len(keys) :], default=0) > room:
        keys.pop()
    block = list(keys)
    for k in range(len(keys), len(widths)):
        if block != keys and sum(widths[own] + 2 for own in block) + widths[k] > room:
            yield block
            block = list(keys)
        block.append(k)
    yield block


def _table(view: View, columns: Sequence[int], gap: int, is_prose: bool) -> Table:
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, gap - 1, 0, 0))
    for k in columns:
        table.add_column(
            Text(printable(view.header[k])),
            justify="left" if is_prose else "right",
            overflow="fold",
            no_wrap=is_prose and not k,
        )
    for row in view.rows:
        table.add_row(*(Text(printable(row[k])) for k in columns))
    return table


def _wrapped(text: str, room: int, style: str) -> Text:
    lines = unbroken(printable(text)).split("\n")
    filled = "\n".join(textwrap.fill(line, room, break_on_hyphens=False) for line in lines)
    return Text(filled.replace("\xa0", " "), style=style)


def _widths(view: View) -> list[int]:
    columns = zip(view.header, *view.rows, strict=True)
    return [max(cell_len(printable(cell)) for cell in column) for column in columns]


def _gap(view: View, room: int) -> int | None:
    """Return the space between columns at which the table fits, if it does."""
    widths = _widths(view)
    return next((k for k in (2, 1) if sum(widths) + k * (len(widths) - 1) <= room), None)


def _with_scheme_in_title(view: View) -> View:
    """Return the view without its column of schemes, if all rows have the same."""
    k = view.header.index("scheme") if "scheme" in view.header else None
    if k is None or len({row[k] for row in view.rows}) != 1:
        return view
    header, *rows = ([*row[:k], *row[k + 1 :]] for row in (view.header, *view.rows))
    return replace(view, title=f"{view.title}, by {view.rows[0][k]}", header=header, rows=rows)


def laid_out(view: View, room: int, is_prose: bool = False) -> Iterator[RenderableType]:
    """Yield the title, the table and the notes, in `room` columns. Only prose wraps in a cell."""
    view = view if _gap(view, room) else _with_scheme_in_title(view)
    yield _wrapped(view.title, room, "bold")
    if gap := 2 if is_prose else _gap(view, room):
        yield _table(view, range(len(view.header)), gap, is_prose)
    else:
        yield from (_table(view, own, 2, False) for own in _blocks(view, _widths(view), room))
    rest = [f"`--all` prints {view.left_out}."] * bool(view.left_out)
    yield from (_wrapped(note, room, "dim") for note in (*view.notes, *rest))
