"""Lays out a view for the terminal. All text goes through rich.text.Text, so none is markup."""

import textwrap
from collections.abc import Iterator, Sequence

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


def laid_out(view: View, room: int, is_prose: bool = False) -> Iterator[RenderableType]:
    """Yield the title, the table and the notes, in `room` columns. Only prose wraps in a cell."""
    yield _wrapped(view.title, room, "bold")
    cells = zip(view.header, *view.rows, strict=True)
    widths = [max(cell_len(printable(cell)) for cell in column) for column in cells]
    gap = next((k for k in (2, 1) if sum(widths) + k * (len(widths) - 1) <= room), None)
    if gap or is_prose:
        yield _table(view, range(len(widths)), 2 if is_prose else gap or 2, is_prose)
    else:
        yield from (_table(view, block, 2, False) for block in _blocks(view, widths, room))
    rest = [f"`--all` prints {view.left_out}."] * bool(view.left_out)
    yield from (_wrapped(note, room, "dim") for note in (*view.notes, *rest))
