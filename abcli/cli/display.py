"""Text on the terminal. All of it goes through rich.text.Text, so none is read as markup."""

import errno
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.text import Text

from abcli.cli.tables import laid_out
from abcli.errors import RunError
from abcli.outputs.screen import COLUMNS
from abcli.outputs.table import View
from abcli.outputs.text import printable


class _Console(Console):
    def on_broken_pipe(self) -> None:
        """Leave a closed pipe to `_writing_results`. Rich would end the process."""
        raise BrokenPipeError


def console(stderr: bool = False) -> Console:
    stream = sys.stderr if stderr else sys.stdout
    width = None if stream.isatty() else COLUMNS
    return _Console(file=stream, width=width, highlight=False, emoji=False, markup=False)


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


def show(view: View, is_prose: bool = False) -> None:
    """Print a view. Rich writes to a terminal itself, since an old Windows console needs that."""
    terminal = console()
    with _writing_results():
        for part in (*laid_out(view, terminal.width, is_prose), Text()):
            for line in terminal.render_lines(part, pad=False):
                text = Text.assemble(*((own.text, own.style or "") for own in line))
                text.rstrip()
                terminal.print(text, soft_wrap=True)
