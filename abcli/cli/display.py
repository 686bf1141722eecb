"""Text on the terminal. All of it goes through rich.text.Text, so none is read as markup."""

import errno
import os
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from rich import box
from rich.console import Console
from rich.table import Table as RichTable
from rich.text import Text

from abcli.errors import RunError
from abcli.outputs.table import View
from abcli.outputs.text import printable

_PIPED_WIDTH = 1000  # wide enough that no cell is folded


def console(stderr: bool = False) -> Console:
    stream = sys.stderr if stderr else sys.stdout
    width = None if stream.isatty() else _PIPED_WIDTH
    return Console(file=stream, width=width, highlight=False, emoji=False, markup=False)


@contextmanager
def _writing_results() -> Iterator[None]:
    try:
        yield
        sys.stdout.flush()
    except OSError as error:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        # A reader such as `head` has seen enough. That is no reason to lose the run.
        is_closed = sys.platform == "win32" and error.errno == errno.EINVAL
        if not (is_closed or isinstance(error, BrokenPipeError)):
            raise RunError(f"cannot write to standard output: {error.strerror}.") from None


def emit(text: str) -> None:
    with _writing_results():
        sys.stdout.write(text)


def remark(label: str, text: str, style: str, terminal: Console | None = None) -> None:
    line = Text.assemble((label, style), printable(text))
    (terminal or console(stderr=True)).print(line, soft_wrap=True)


def complain(text: str) -> None:
    remark("Error: ", text, "bold red")


def rendered(view: View, left: Sequence[int] = ()) -> str:
    """The view as a Rich table, with the columns in `left` aligned left."""
    table = RichTable(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 1, 0, 0))
    for index, name in enumerate(view.header):
        heading = Text(printable(name))
        table.add_column(heading, justify="left" if index in left else "right", overflow="fold")
    for row in view.rows:
        table.add_row(*(Text(printable(cell)) for cell in row))
    terminal = console()
    with terminal.capture() as capture:
        terminal.print(Text(printable(view.title), style="bold"))
        terminal.print(table)
        for note in view.notes:
            terminal.print(Text(printable(note), style="dim"))
    return "".join(line.rstrip(" ") + "\n" for line in capture.get().splitlines()) + "\n"
