"""Reads the cells of a column as numbers or times, however a spreadsheet has written them."""

import math
import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime

import numpy as np

from abcli.arrays import Floats
from abcli.errors import SpecError, quoted

_MISSING = {"", "na", "n/a", "#n/a", "nan", "<na>", "nat", "null", "none", "nd", ".", "-", "--"}
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?", re.ASCII)
_GROUPED = {
    mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(\{other}\d{{3}})+(\{mark}\d*)?", re.ASCII)
    for mark, other in (".,", ",.")
}
_YEAR_FIRST = re.compile(r"(\d{4})[-/](\d\d?)(?:[-/](\d\d?))?([ T].+)?", re.ASCII)
_YEAR_LAST = re.compile(r"(\d\d?)([-/.])(\d\d?)\2(\d{4})( .+)?", re.ASCII)
_YEAR_SECONDS = 365.25 * 86400


def is_missing(cell: str) -> bool:
    return cell.casefold() in _MISSING


def _bare(cell: str) -> str:
    """Return a cell without its percent sign, and without spaces between its thousands."""
    text = cell.removesuffix("%").strip().replace("−", "-").lower()
    return re.sub(r"(?<=\d)[ '\u00a0\u202f](?=\d{3}(?!\d))", "", text)


def _readings(text: str) -> dict[str, str]:
    """Return the plain number that a text is, under each decimal mark with which it is one."""
    found = {}
    for mark, other in (".,", ",."):
        own = text.replace(other, "") if _GROUPED[mark].fullmatch(text) else text
        if other not in own and _NUMBER.fullmatch(own := own.replace(mark, ".")):
            found[mark] = own
    return found


def is_number(cell: str) -> bool:
    return bool(_readings(_bare(cell)))


def decimal_marks(cells: Sequence[str]) -> set[str]:
    """Return the decimal marks that some of these cells must have."""
    every = (_readings(_bare(cell)) for cell in cells)
    return {next(iter(found)) for found in every if len(found) == 1}


@dataclass(frozen=True)
class Column:
    """Cells with their places. `marks` are the decimal marks that the whole file shows."""

    name: str
    cells: Sequence[str]
    source: str  # what stands before a number in a message, such as "rates.csv, line"
    lines: Sequence[int]
    marks: Collection[str] = (".",)

    def error(self, k: int, message: str) -> SpecError:
        cell = quoted(self.cells[k])
        return SpecError(
            f"{self.source} {self.lines[k]}: {cell} under {quoted(self.name)} {message}"
        )

    def _number(self, k: int, marks: Collection[str]) -> float:
        if not (found := _readings(_bare(self.cells[k]))):
            raise self.error(k, "is not a number. Correct it, or leave the cell empty.")
        if len({*found.values()}) > 1:
            if len(marks) != 1:
                raise self.error(
                    k,
                    "may have decimals or thousands. Write it as in 1250 or 1.25.",
                )
            found = {mark: found[mark] for mark in marks}
        digits, _, exponent = next(iter(found.values())).partition("e")
        # Shifting the exponent gives the very number that a clean file would.
        value = float(f"{digits}e{int(exponent[:9] or 0) - 2 * self.cells[k].endswith('%')}")
        if not math.isfinite(value):
            raise self.error(k, "is too large. Use other units.")
        return value

    def numbers(self) -> Floats:
        """Return the numbers, with NaN for a missing one."""
        given = [k for k, cell in enumerate(self.cells) if not is_missing(cell)]
        marks = decimal_marks(self.cells)
        if not marks:  # a comma is believed only where the file has shown it to be decimal
            has_comma = any("," in cell for cell in self.cells)
            marks = {*self.marks} if has_comma else {".", *self.marks}
        found = np.full(len(self.cells), np.nan)
        found[given] = [self._number(k, marks) for k in given]
        if any(cell.endswith("%") for cell in self.cells):
            for k in (k for k in given if found[k] and not self.cells[k].endswith("%")):
                raise self.error(k, "has no percent sign, and others do. Write them alike.")
        return found

    @property
    def has_dates(self) -> bool:
        first = next((cell for cell in self.cells if not is_missing(cell)), "")
        return bool(_YEAR_FIRST.fullmatch(first) or _YEAR_LAST.fullmatch(first))

    def _has_day_first(self) -> bool:
        every = enumerate(map(_YEAR_LAST.fullmatch, self.cells))
        if not (found := {k: own for k, own in every if own}):
            return True
        if any(int(own[1]) > 12 or own[2] == "." for own in found.values()):
            return True
        if not any(int(own[3]) > 12 for own in found.values()):
            raise self.error(
                min(found), "may have its day or its month first. Write it as in 2024-01-31."
            )
        return False

    def _seconds(self, k: int, has_day_first: bool) -> float:
        year = month = day = rest = "0"
        if found := _YEAR_FIRST.fullmatch(self.cells[k]):
            year, month, day, rest = found[1], found[2], found[3] or "1", found[4]
        elif found := _YEAR_LAST.fullmatch(self.cells[k]):
            day, month = (found[1], found[3])[:: 1 if has_day_first else -1]
            year, rest = found[4], found[5]
        clock = re.sub(r"^.(\d:)", r" 0\1", rest or "")
        try:
            date = datetime.fromisoformat(f"{year}-{month:0>2}-{day:0>2}{clock}")
        except ValueError:
            raise self.error(k, "is not a date. Write it as in 2024-01-31.") from None
        return date.replace(tzinfo=date.tzinfo or UTC).timestamp()

    def times(self) -> tuple[Floats, str]:
        """Return numbers, or dates as years from the first. The first date comes with those."""
        if not self.has_dates:
            return self.numbers(), ""
        order, every = self._has_day_first(), enumerate(self.cells)
        seconds = np.array([np.nan if is_missing(c) else self._seconds(k, order) for k, c in every])
        first = int(np.nanargmin(seconds))
        return (seconds - seconds[first]) / _YEAR_SECONDS, self.cells[first]
