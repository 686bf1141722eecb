"""A change of time that puts a model's switching times on every grid of 2^l steps.

Let t = φ(s), with φ piecewise linear, and the switching times at the images of grid points. In s
the drift and every integrand gain the factor φ', and the noise gains its root. The solution at T
has the same law, and even steps in s are uneven steps in t that miss no window.
"""

import heapq
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from abcli.arrays import Floats
from abcli.expressions.derivatives import times
from abcli.expressions.features import Features
from abcli.expressions.tree import Call, Expression, Lookup, Name, call, fold, names_in, substitute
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
        trees = [*equation.coefficients, *ends, *observables]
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

    def formula(self, tree: Expression) -> Expression:
        """Return an observable, or any other formula, in the new time."""

        def visit(node: Expression, arguments: list[Expression]) -> Expression:
            if not isinstance(node, Call):
                return node
            if node.operation == "integral":
                return call("integral", call("*", arguments[0], self._speed(1)))
            return call(node.operation, *arguments)

        return fold(substitute(tree, "t", self._table("time", self.instants, linear=True)), visit)

    def model(self, model: Model) -> Model:
        equation = model.equation.rewritten(
            drift=lambda tree: times(self.formula(tree), self._speed(1)),
            noise=lambda tree: times(self.formula(tree), self._speed(0.5)),
            ends=[(self.formula(low), self.formula(high)) for low, high in model.equation.ends],
        )
        return Model(equation, model.values)
