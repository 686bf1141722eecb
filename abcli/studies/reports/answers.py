"""The numbers that a spec asks for, placed along whatever it varies."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from abcli.estimators.intervals import Estimate
from abcli.model.sde import Model
from abcli.outputs.text import FLAGGED
from abcli.studies.labels import Labels

TIME, SCHEME = "t", "scheme"

Place = tuple[float | str, ...]


class Row(NamedTuple):
    """One reported number. `quantity` names its state too, where there are several."""

    model: Model
    quantity: str
    estimate: Estimate
    verdict: str
    t: float = 0.0
    scheme: str = ""

    @property
    def is_flagged(self) -> bool:
        return self.verdict in FLAGGED

    @property
    def half_width(self) -> float | None:
        """Return the distance from the value to the farther end of its interval."""
        value, low, high = self.estimate
        if value is None or low is None or high is None:
            return None
        return max(value - low, high - value)


class Axis(NamedTuple):
    """Something that varies between rows: a swept parameter, the time or the scheme."""

    name: str
    values: Sequence[float | str]
    is_parameter: bool = True


@dataclass(frozen=True)
class Answer:
    """The rows that lead a report, by quantity and by place along the axes."""

    title: str
    axes: Sequence[Axis]
    rows: dict[str, dict[Place, Row]]
    others: Sequence[Row]  # those that nobody asked for
    is_named: bool  # whether the spec names these quantities, or gets them by default

    @classmethod
    def of(
        cls, labels: Labels, title: str, rows: Sequence[Row], first: Iterable[str], is_named: bool
    ) -> "Answer":
        """Pick out the quantities `first`, in that order."""
        names, found = dict.fromkeys(first), {row.quantity for row in rows}
        asked = [row for row in rows if row.quantity in names]
        places: list[Place] = [
            (*(row.model.parameters[name] for name in labels.swept), row.t, row.scheme)
            for row in asked
        ]
        values = [list(dict.fromkeys(own)) for own in zip(*places, strict=True)]
        values[-2].sort()
        every = [
            Axis(name, own, k < len(labels.swept))
            for k, (name, own) in enumerate(
                zip([*labels.header, TIME, SCHEME], values, strict=True)
            )
        ]
        kept = [k for k, axis in enumerate(every) if len(axis.values) > 1]
        placed: dict[str, dict[Place, Row]] = {name: {} for name in names if name in found}
        for place, row in zip(places, asked, strict=True):
            placed[row.quantity][tuple(place[k] for k in kept)] = row
        others = [row for row in rows if row.quantity not in names]
        return cls(title, [every[k] for k in kept], placed, others, is_named)

    @cached_property
    def places(self) -> list[Place]:
        """Return every place that has a row, in the order of the axes' values."""
        ranks = [{value: k for k, value in enumerate(axis.values)} for axis in self.axes]
        found = {place for own in self.rows.values() for place in own}
        return sorted(found, key=lambda place: list(map(dict.get, ranks, place)))

    def texts(self, axis: int) -> dict[float | str, str]:
        """Return the values of an axis as text, with the fewest digits that tell them apart."""
        values = self.axes[axis].values
        options = (
            {x: x if isinstance(x, str) else f"{float(f'{x:.{digits}g}'):.15g}" for x in values}
            for digits in range(4, 16)
        )
        exact = {x: str(x) for x in values}
        return next((own for own in options if len(set(own.values())) == len(values)), exact)


_PASSAGES = ("absorbed_", "reached[", "arrival_time[", "rate[")
_OF_THE_LAW = ("mean", "variance", "q", "autocorrelation[")
_FEW_STATES = 2  # beyond which a screen has no room for each one's quantiles


def leading(rows: Sequence[tuple[str, str]], named: Collection[str], states: int) -> list[str]:
    """Return the labels of the rows to show first. Each row is a quantity's name and its label.

    They are those that are `named`. If none is, they are the passages and then the law.
    """
    if named:
        return [label for wanted in named for name, label in rows if name == wanted]
    kinds = (*_PASSAGES, *(_OF_THE_LAW if states <= _FEW_STATES else _OF_THE_LAW[:1]))
    return [label for kind in kinds for name, label in rows if name.startswith(kind)]
