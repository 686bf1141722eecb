"""The errors and the warning that users see. Every message names the cause and the remedy."""

import difflib
from collections.abc import Iterable

_MOST_LISTED = 6


class AbcliError(Exception):
    """Base of the errors that abcli raises."""


class SpecError(AbcliError, ValueError):
    """A spec or an argument is wrong. Nothing has been computed."""


class RunError(AbcliError, RuntimeError):
    """A run started and could not finish."""


class AbcliWarning(UserWarning):
    """A result may mislead; the message says why."""


class SettingError(SpecError):
    """A fault found below the spec reader, which adds the file and line of `key`."""

    def __init__(self, key: str, message: str) -> None:
        super().__init__(message)
        self.key = key


def near_miss(word: str, known: Iterable[str]) -> str | None:
    """A sentence that offers the closest known word, if one is close."""
    by_folded = {name.casefold(): name for name in known}
    word = word[:100].casefold()
    if close := difflib.get_close_matches(word, by_folded):
        best = max(close, key=lambda name: sorted(name) == sorted(word))  # swapped letters first
        return f"Did you mean '{by_folded[best]}'?"
    return None


def a_few(names: Iterable[str]) -> str:
    """Return a list of names that is short enough to read, with a count of the rest."""
    listed = list(names)
    shown = listed if len(listed) <= _MOST_LISTED else listed[: _MOST_LISTED - 2]
    return ", ".join(shown) + f" and {len(listed) - len(shown)} more" * (shown != listed)


def suggest(word: str, known: Iterable[str]) -> str:
    """Return a sentence that offers the closest known word, or else the first few."""
    names = list({name.casefold(): name for name in known}.values())
    if not names:
        return "Remove it."
    return near_miss(word, names) or f"Choose from: {a_few(names)}."


def quoted(text: str) -> str:
    """A user's text, short enough for a message."""
    return repr(text if len(text) <= 60 else text[:57] + "...")
