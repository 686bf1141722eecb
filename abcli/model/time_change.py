"""A change of time that puts a model's switching times on every grid of 2^l steps.

Let t = φ(s), with φ piecewise linear, and the switching times at the images of grid points. In s
the drift, every rate and every integrand gain the factor φ', and the noise gains its root. The
solution at T has the same law, and even steps in s are uneven steps in t that miss no window.
"""

import heapq
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from abcli.arrays import Floats
from abcli.expressions.derivatives import times
from abcli.expressions.features import Features
from abcli.expressions.tree import (
    PREVIOUS,
    Call,
    Expression,
    Lookup,
    Name,
    PathOperation,
    call,
    fold,
    is_dated,
    is_of_the_path,
    names_in,
    rebuilt,
    substitute,
)
from abcli.model.events import Event
from abcli.model.sde import Model

_LEAST_LEVEL = 4
# A step reads its coefficients where it begins, so it begins this share of T after a switch.
_LATE = 1e-12


def features_in_time(
    model: Model, trees: Sequence[Expression], held: Mapping[str, float]
) -> Features:
    """Return the formulas' features over the run, with the states and random parameters `held`."""
    return Features(trees, "t", model.parameters, (0.0, model.equation.duration), held)


def _counts(lengths: Floats, total: int) -> list[int]:
    """Share `total` steps among the pieces, so that the longest step is as short as can be."""
    counts = np.ceil(lengths / lengths.sum() * (total - len(lengths))).astype(int).tolist()
    longest = [
        (-length / count, k) for k, (length, count) in enumerate(zip(lengths, counts, strict=True))
    ]
    heapq.heapify(longest)
    for _ in range(total - sum(counts)):
        k = longest[0][1]
        counts[k] += 1
        heapq.heapreplace(longest, (-lengths[k] / counts[k], k))
    return counts  # type: ignore[no-any-return]


@dataclass(frozen=True)
class TimeChange:
    """The grids of 2^l steps, from l = `level` on, hold the `knots`, which φ maps to `instants`."""

    level: int
    knots: tuple[float, ...]
    instants: tuple[float, ...]

    @classmethod
    def of(
        cls, model: Model, observables: Sequence[Expression], held: Mapping[str, float]
    ) -> "TimeChange | None":
        """Return the change for a model, or None if nothing in it switches or has a lone pulse."""
        equation, duration = model.equation, model.equation.duration
        ends = (end for own in equation.ends for end in own)
        trees = [*equation.coefficients, *equation.triggers, *ends, *observables]
        if "t" not in names_in(*trees):
            return None
        features = features_in_time(model, trees, held)
        pulses = features.pulses()
        found = np.unique([*features.switches, *(t for peak in pulses for t in peak.cuts())])
        late = _LATE * max(abs(equation.start_time), abs(equation.end_time))
        found = found[(np.diff(found, prepend=0.0) > late / 2) & (found < duration - 2 * late)]
        if not len(found):
            return None
        instants = np.array([0.0, *(found + late), duration])
        level = max(_LEAST_LEVEL, math.ceil(math.log2(2 * (len(found) + 1))))
        knots = np.cumsum([0, *_counts(np.diff(instants), 2**level)]) * (duration / 2**level)
        return cls(level, tuple(knots.tolist()), tuple(instants.tolist()))

    @property
    def slopes(self) -> Floats:
        return np.asarray(np.diff(self.instants) / np.diff(self.knots))

    def _table(self, name: str, values: Sequence[float], linear: bool) -> Expression:
        """Return a table over the knots. Its name has a space, so no user's table shares it."""
        return call(Lookup.of(f"the {name}", self.knots, values, linear), Name("t"))

    def _speed(self, power: float) -> Expression:
        values = (self.slopes**power).tolist()
        return self._table(f"speed of time to the {power}", [*values, values[-1]], linear=False)

    @cached_property
    def _time(self) -> Expression:
        return self._table("time", self.instants, linear=True)

    def _dates(self, dates: Sequence[float]) -> tuple[float, ...]:
        found = np.interp(dates, self.instants, self.knots)
        return tuple(np.where(np.less_equal(dates, self.instants[-1]), found, dates).tolist())

    def _on_dates(self, tree: Expression, dates: Sequence[float]) -> Expression:
        """Return a formula in the new time with t as the very date, which φ would round."""
        old = sorted({0.0, *dates, 2 * max([self.instants[-1], *dates])})
        date = call(Lookup.of("the date", self._dates(old), old, linear=False), Name("t"))

        def visit(node: Expression, arguments: list[Expression]) -> Expression:
            if not isinstance(node, Call) or (
                is_of_the_path(node.operation) and node.operation != PREVIOUS
            ):
                return node
            return date if node == self._time else call(node.operation, *arguments)

        return fold(tree, visit)

    def formula(self, tree: Expression) -> Expression:
        """Return an observable, or any other formula, in the new time."""

        def visit(node: Call) -> Expression:
            own, inner = node.operation, node.arguments[0]
            if is_dated(own):
                moved = PathOperation.of(own.kind, own.subject, self._dates(own.times))
                return call(moved, self._on_dates(inner, own.times))
            return call("integral", inner * self._speed(1)) if own == "integral" else node

        return rebuilt(substitute(tree, "t", self._time), visit)

    def _event(self, event: Event) -> Event:
        found = replace(event.rewritten(self.formula), dates=self._dates(event.dates))
        if event.dates:
            values = {v: self._on_dates(tree, event.dates) for v, tree in found.values.items()}
            found = replace(found, values=values)
        if not event.hold:
            return found
        far = 2 * self.instants[-1]  # a hold that ends after T must not seem to end at T
        inverse = Lookup.of("the new time", (*self.instants, far), (*self.knots, far), linear=True)
        return replace(found, hold=call(inverse, self._time + event.hold) - Name("t"))

    def model(self, model: Model) -> Model:
        equation = model.equation.rewritten(
            drift=lambda tree: times(self.formula(tree), self._speed(1)),
            noise=lambda tree: times(self.formula(tree), self._speed(0.5)),
            ends=[(self.formula(low), self.formula(high)) for low, high in model.equation.ends],
        )
        jumps = (jump.rewritten(self.formula) for jump in equation.jumps)
        equation = replace(
            equation,
            jumps=tuple(replace(jump, rate=jump.rate * self._speed(1)) for jump in jumps),
            events=tuple(map(self._event, equation.events)),
        )
        return Model(equation, model.values)
