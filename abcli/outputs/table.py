"""Results as data, and as text for people."""

import csv
import io
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from abcli.outputs.hypertext import table_in_notebook

if TYPE_CHECKING:
    import pandas

Cell = str | int | float | None


@dataclass(frozen=True)
class Table:
    """A tidy table: what one CSV file holds. A cell with no value is None, never NaN.

    `table["error"]` is a column as a NumPy array, and `table.to_pandas()` a DataFrame.
    """

    columns: tuple[str, ...]
    rows: Sequence[tuple[Cell, ...]]

    def __getitem__(self, column: str) -> NDArray[Any]:
        if column not in self.columns:
            raise KeyError(f"no column {column!r}. Choose from: {', '.join(self.columns)}.")
        index = self.columns.index(column)
        return np.array([row[index] for row in self.rows])

    def __len__(self) -> int:
        return len(self.rows)

    def __repr__(self) -> str:
        return f"<Table of {len(self)} rows: {', '.join(self.columns)}>"

    def records(self) -> list[dict[str, Any]]:
        """One dict per row."""
        return [dict(zip(self.columns, row, strict=True)) for row in self.rows]

    def to_pandas(self) -> "pandas.DataFrame":
        """A DataFrame, with NaN for a missing number. Raises ImportError without pandas."""
        try:
            import pandas
        except ImportError as error:
            raise ImportError(
                "to_pandas needs pandas. Install it with `pip install pandas`, or use records()."
            ) from error
        frame = pandas.DataFrame(list(self.rows), columns=list(self.columns))
        # A column with no value at all would hold objects, which arithmetic refuses.
        return frame.astype({name: float for name in self.columns if frame[name].isna().all()})

    def _repr_html_(self) -> str:
        return table_in_notebook(self.columns, self.rows)


def from_records(records: Iterable[Mapping[str, Cell]], last: Sequence[str] = ()) -> Table:
    """A table with every column that any record has."""
    listed = list(records)
    found = dict.fromkeys(column for record in listed for column in record if column not in last)
    columns = (*found, *last)
    return Table(columns, [tuple(map(record.get, columns)) for record in listed])


@dataclass(frozen=True)
class View:
    """A table rounded and worded for reading, with the lines that go under it."""

    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    notes: Sequence[str] = ()
    left_out: str = ""  # what a fuller table has, such as "3 more rows"


def _not_a_formula(cell: Cell) -> Cell:
    """Spreadsheets run text that starts like a formula, unless an apostrophe leads."""
    return "'" + cell if isinstance(cell, str) and cell.lstrip()[:1] in tuple("=+-@") else cell


def to_csv(table: Table) -> str:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(table.columns)
    words = {cell for row in table.rows for cell in row if type(cell) is str}
    risky = any(_not_a_formula(word) != word for word in words)
    writer.writerows((map(_not_a_formula, row) for row in table.rows) if risky else table.rows)
    return text.getvalue()
