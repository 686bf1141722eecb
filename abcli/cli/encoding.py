"""Keeps the locale out of what abcli writes. Quick to import."""

import os
import sys
from collections.abc import Iterator, Sequence
from contextlib import suppress

_TAKE_TEXT = ("--set", "--only")  # other arguments are paths, whose bytes must stay, or ASCII


def _as_utf8(arguments: Sequence[str]) -> Iterator[bytes]:
    for before, argument in zip(["", *arguments], arguments, strict=False):
        typed = os.fsencode(argument)
        if before in _TAKE_TEXT or argument.partition("=")[0] in _TAKE_TEXT:
            try:
                typed.decode()
            except UnicodeDecodeError:
                typed = argument.encode(errors="surrogateescape")
        yield typed


def restart_for_utf8_names() -> None:
    """Python fixes the encoding of file names as it starts, and Latin-1 has no name for Δ.csv."""
    if os.name != "posix" or sys.getfilesystemencoding() == "utf-8" or "utf8" in sys._xoptions:
        return
    terminal = {"PYTHONIOENCODING": sys.getfilesystemencoding()}
    with suppress(OSError):
        command = [os.fsencode(sys.executable), b"-Xutf8", *_as_utf8(sys.orig_argv[1:])]
        os.execve(sys.executable, command, terminal | dict(os.environ))


def set_up_streams() -> None:
    """Data in a pipe or a file is UTF-8. What a person reads is in the terminal's encoding."""
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            is_data = stream is sys.stdout and not stream.isatty()
            stream.reconfigure(encoding="utf-8" if is_data else None, errors="backslashreplace")
