"""Reads a file of rows and columns, with any separator, encoding and title."""

import csv
import hashlib
import io
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice, product
from pathlib import Path

import numpy as np

from abcli.errors import SpecError, quoted, suggest
from abcli.spec.cells import Column, decimal_marks, is_number
from abcli.spec.decoding import decoded
from abcli.spec.nodes import Node

MOST_BYTES, MOST_ROWS = 20_000_000, 100_000

_SEPARATORS = "\t;,"
_MOST_TITLE = 50  # rows above the header
_ROWS_FOR_MARKS = 200

Row = tuple[int, list[str]]  # with its line


def _plain(name: str) -> str:
    return " ".join(name.casefold().split())


def check_rows(count: int, node: Node) -> None:
    if count > MOST_ROWS:
        raise node.error(
            f"it has over {MOST_ROWS:,} rows, which is the limit. Thin it, or split it."
        )


@dataclass(frozen=True)
class Sheet:
    """The text of a file that a spec names."""

    node: Node
    path: Path
    text: str
    checksum: str

    @classmethod
    def open(cls, node: Node) -> "Sheet":
        """Open the file. Its path is relative to the spec, if that is a file too."""
        folder = Path(node.source).parent if node.line else Path()
        path = folder / node.text("the path of a CSV file")
        try:
            with path.open("rb") as file:
                content = file.read(MOST_BYTES + 1)
        except (OSError, ValueError) as error:
            cause = getattr(error, "strerror", "it is no path")
            raise node.error(f"{path}: {cause}. Give its path from the spec's folder.") from None
        if len(content) > MOST_BYTES:
            raise node.error(f"{path} has over {MOST_BYTES:,} bytes, which is the limit. Thin it.")
        if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
            raise node.error(f"{path} is a workbook or an archive. Save the sheet as CSV.")
        return cls(node, path, decoded(content), hashlib.sha256(content).hexdigest())

    def _rows(self, separator: str) -> Iterator[Row]:
        """Yield the rows that are neither empty nor comments."""
        reader = csv.reader(io.StringIO(self.text), delimiter=separator, skipinitialspace=True)
        try:
            for row in reader:
                cells = [cell.strip() for cell in row]
                if any(cells) and not (cells[0].startswith("# ") and not any(cells[1:])):
                    yield reader.line_num, cells
        except csv.Error:
            place = f"{self.path}, line {reader.line_num}"
            raise SpecError(
                f"{place}: a cell is too long. Close any open quote above it."
            ) from None

    def _body(self, separator: str, header: Row) -> list[Row]:
        rows = list(
            islice((row for row in self._rows(separator) if row[0] > header[0]), MOST_ROWS + 1)
        )
        check_rows(len(rows), self.node)
        width = max(k for k, cell in enumerate(header[1]) if cell) + 1
        for line, cells in (row for row in rows if any(row[1][len(header[1]) :])):
            raise SpecError(
                f"{self.path}, line {line}: it has {len(cells)} cells, and the header {width}. "
                "Name every column. With decimal commas, put semicolons between the cells."
            )
        return [(line, cells + [""] * (width - len(cells))) for line, cells in rows]

    def _columns(
        self, names: Sequence[str], places: Sequence[int], rows: list[Row]
    ) -> list[Column]:
        marks = decimal_marks([row[k] for _, row in rows[:_ROWS_FOR_MARKS] for k in places])
        source, lines = f"{self.path}, line", [line for line, _ in rows]
        return [
            Column(name, [row[k] for _, row in rows], source, lines, marks)
            for name, k in zip(names, places, strict=True)
        ]

    def columns(self, wanted: Sequence[Node]) -> list[Column]:
        """Return the columns that these nodes name. The header is the row that has most of them."""
        names = [node.text("the name of a column") for node in wanted]
        tries = [(own, row) for own in _SEPARATORS for row in islice(self._rows(own), _MOST_TITLE)]
        if not tries:
            raise self.node.error(f"{self.path} is empty. Give it a header and some rows.")

        def merit(row: Row) -> tuple[int, int, int]:
            found = len({*map(_plain, names)} & {*map(_plain, row[1])})
            return found, min(2, sum(bool(c) and not is_number(c) for c in row[1])), -row[0]

        separator, header = max(tries, key=lambda own: merit(own[1]))
        places = [place_of(node, header[1], f"{self.path}, line {header[0]},") for node in wanted]
        return self._columns(names, places, self._body(separator, header))

    def matrix(self) -> tuple[list[str], Node]:
        """Return the labels of a square matrix, if its rows have any, and the matrix as lists."""
        for separator, labelled in product(_SEPARATORS, (0, 1)):
            rows = list(islice(self._rows(separator), _MOST_TITLE))
            rows = [
                (line, cells[: max(k for k, c in enumerate(cells) if c) + 1])
                for line, cells in rows
            ]
            rows = [row for row in rows if any(map(is_number, row[1][labelled:]))]
            full = [all(map(is_number, cells[labelled:])) for _, cells in rows]
            first = full.index(True) if any(full) else 0  # a title may have a number in it
            rows, is_whole = rows[first:], all(full[first:]) and len(full) > first + 1
            if is_whole and all(len(cells) == len(rows) + labelled for _, cells in rows):
                places = range(labelled, labelled + len(rows))
                columns = self._columns([f"column {k + 1}" for k in places], places, rows)
                values = np.array([column.numbers() for column in columns]).T.tolist()
                lists = [
                    self.listed(own, [line] * len(own))
                    for own, (line, _) in zip(values, rows, strict=True)
                ]
                return [cells[0] for _, cells in rows] * labelled, replace(self.node, value=lists)
        raise self.node.error(
            f"{self.path} holds no square matrix{self._stray_cell()}. Give a full row of numbers "
            "for each motion, with any label before them."
        )

    def _stray_cell(self) -> str:
        """Return a clause that names the first cell that is no number in a row of numbers."""
        tries = [list(islice(self._rows(own), _MOST_TITLE)) for own in _SEPARATORS]
        rows = max(tries, key=lambda own: sum(is_number(c) for _, cells in own for c in cells))
        for line, cells in (row for row in rows if any(map(is_number, row[1]))):
            for cell in (cell for cell in cells[1:] if not is_number(cell)):
                return f", since line {line} has {quoted(cell) if cell else 'an empty cell'}"
        return ""

    def listed(self, values: Sequence[float], lines: Sequence[int]) -> Node:
        """Return numbers as a list of the spec, each with its place in this file."""
        pairs = zip(values, lines, strict=True)
        return replace(self.node, value=[Node(repr(x), str(self.path), line) for x, line in pairs])


def place_of(node: Node, header: Sequence[str], owner: str) -> int:
    """Return the place of the column that a node names. Letter case counts only if it must."""
    name = node.text("the name of a column")
    found = [k for k, cell in enumerate(header) if cell == name]
    found = found or [k for k, cell in enumerate(header) if _plain(cell) == _plain(name)]
    if not found:
        known = [cell[:40] for cell in header[:12] if cell]
        raise node.error(f"{owner} has no column {quoted(name)}. {suggest(name, known)}")
    if len(found) > 1:
        raise node.error(f"{owner} has {len(found)} columns called {quoted(name)}. Rename one.")
    return found[0]


def table_from_file(fields: dict[str, Node]) -> dict[str, Node]:
    """Return the fields of a table with lists in place of its file, in order and without gaps."""
    sheet = Sheet.open(fields["file"])
    first, second = sheet.columns(
        [fields.get(key, replace(sheet.node, value=key)) for key in ("t", "values")]
    )
    t, values = first.times()[0], second.numbers()
    kept = np.flatnonzero(np.isfinite(t + values))
    if not kept.size:
        raise sheet.node.error(f"{sheet.path} has no row with both a time and a value. Add some.")
    kept = kept[np.argsort(t[kept], kind="stable")]
    lines = [first.lines[k] for k in kept.tolist()]
    return fields | {
        key: sheet.listed(own[kept].tolist(), lines) for key, own in (("t", t), ("values", values))
    }
