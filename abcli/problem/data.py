"""The data of a fit, and the kinds of the keys that describe one."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal, SupportsInt

import numpy as np

from abcli.arrays import Floats, Ints
from abcli.errors import SettingError
from abcli.problem.keys import Kind

DELAY, LAPSE = "delay", "lapse"

Bounds = Mapping[str, tuple[float, float]]


@dataclass(frozen=True, eq=False)
class Data:
    """Rows in a fixed order. Only an arrival and its end may be NaN, where a trial is censored."""

    kind: Literal["series", "arrivals", "targets"]
    columns: Mapping[str, Floats]  # t, x and series; arrival and end; or the observables by name
    given: Mapping[str, Floats]  # parameters and T, row by row
    lines: Ints
    source: str  # what stands before a line's number in a message
    written: Mapping[str, Any]  # `data`, as plain data
    notes: Sequence[str] = ()
    warnings: Sequence[str] = ()

    def error(self, row: SupportsInt, message: str) -> SettingError:
        return SettingError("data", f"{self.source} {self.lines[int(row)]}: {message}")

    def conditions(self, without: Sequence[str] = ()) -> list[tuple[dict[str, float], Ints]]:
        """Return each distinct set of the `given` values, with its rows."""
        if not (names := [name for name in self.given if name not in without]):
            return [({}, np.arange(len(self.lines)))]
        table = np.array([self.given[name] for name in names]).T
        sets, numbers = np.unique(table, axis=0, return_inverse=True)
        order = np.argsort(numbers.ravel(), kind="stable")
        rows = np.split(order, np.flatnonzero(np.diff(numbers.ravel()[order])) + 1)
        return [
            (dict(zip(names, own, strict=True)), k)
            for own, k in zip(sets.tolist(), rows, strict=True)
        ]


class DataColumns(Kind[Data | None]):
    """A file with the column that plays each part, or those columns themselves."""


class FreeParameters(Kind[Bounds]):
    """A list of names, or a mapping from names to their bounds."""
