"""Reads `dates`, and finds the times that observables and events name."""

import math
from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass
from typing import Any

from abcli.errors import quoted, suggest
from abcli.expressions.notation import to_ascii
from abcli.expressions.parser import parse
from abcli.expressions.tree import AT, Expression, is_dated, names_in, path_functions_in, plain
from abcli.model.equation import key_of_dates
from abcli.model.events import MOST_DATES
from abcli.spec import values
from abcli.spec.kinds import written
from abcli.spec.nodes import Node

_SAME = 1e-9  # of the run. A date that is this near its first or last time is that time

Value = Callable[[Node, Expression], float]  # gives a constant formula its value


@dataclass(frozen=True)
class Dates:
    """Some times as they are written: a list of them, or else one that is their spacing."""

    node: Node
    times: tuple[Expression, ...]
    is_spacing: bool = False

    @classmethod
    def read(cls, node: Node) -> "Dates":
        if isinstance(node.value, dict):
            if "every" not in (fields := values.fields(node, ["every"])):
                raise node.error("it has no dates. Write [0.25, 0.5] or {every: 1/12}.")
            return cls(node, (values.expression(fields["every"]),), True)
        return cls(node, tuple(values.several(node, values.expression, MOST_DATES + 1)))

    @property
    def uses(self) -> dict[str, Node]:
        return dict.fromkeys(names_in(*self.times), self.node)

    @property
    def data(self) -> Any:
        return {"every": written(self.times[0])} if self.is_spacing else [*map(written, self.times)]

    def _spaced(self, spacing: float, span: float) -> list[float]:
        if not spacing > 0:
            raise self.node.error(f"the spacing is {spacing:g}. Give one above 0.")
        if (count := span * (1 + _SAME) / spacing) >= MOST_DATES + 1:
            raise self.node.error(
                f"that makes {count:,.0f} dates, and the limit is {MOST_DATES:,}. Space them wider."
            )
        # The third of every 0.1 must be 0.3, since a formula may compare t with that.
        return [float(f"{k * spacing:.15g}") for k in range(1, math.floor(count) + 1)]

    def since_the_start(self, value: Value, start: float, end: float) -> list[float]:
        """Return the dates in order, counted from the start. Some may lie outside the run."""
        span, found = end - start, [value(self.node, tree) for tree in self.times]
        found = self._spaced(found[0], span) if self.is_spacing else [t - start for t in found]
        ends = (0.0, span)
        return sorted({next((e for e in ends if abs(t - e) <= _SAME * span), t) for t in found})

    def within(self, value: Value, start: float, end: float) -> tuple[float, ...]:
        """Return the dates of an observable, which needs some and has no use for any outside."""
        found = self.since_the_start(value, start, end)
        if not found:
            raise self.node.error(f"no date falls by T = {end:g}. Space them closer, or raise T.")
        for t in (t for t in found if not 0 <= t <= end - start):
            raise self.node.error(
                f"the date {plain(start + t)} is outside the run, from {start:g} to {end:g}. "
                f"Remove it{', or raise T' * (t > 0)}."
            )
        return tuple(found)


class Calendar:
    """The dates that one study needs, under the keys by which its equation knows them."""

    def __init__(
        self,
        node: Node | None,
        events: Iterable[Dates | None],
        formulas: Iterable[tuple[Node, Expression]],
        parameters: Collection[str],
    ) -> None:
        entries = node.entries("dates by name, such as {monthly: {every: 1/12}}") if node else {}
        self._named = {to_ascii(typed): Dates.read(child) for typed, child in entries.items()}
        self._used: dict[str, Dates] = {}
        self.of_observables: dict[str, Dates] = {}
        self.of_events = [at and self._of_event(at, parameters) for at in events]
        for own, tree in formulas:
            self._note(own, tree)

    @property
    def uses(self) -> dict[str, Node]:
        every = (*filter(None, self.of_events), *self.of_observables.values())
        return {name: node for own in every for name, node in own.uses.items()}

    @property
    def data(self) -> dict[str, Any]:
        return {name: own.data for name, own in self._used.items()}

    def _by_name(self, name: str, node: Node) -> Dates:
        if name not in self._named:
            hint = f"Add `dates: {{{name}: {{every: 0.25}}}}`, or a list of times."
            hint = suggest(name, self._named) if self._named else hint
            raise node.error(f"no dates are called {quoted(name)}. {hint}")
        return self._used.setdefault(name, self._named[name])

    def _of_event(self, at: Dates, parameters: Collection[str]) -> Dates:
        """Return an event's dates. A lone name is that of some dates, or else of a parameter."""
        name = to_ascii(at.node.value) if isinstance(at.node.value, str) else ""
        is_name = name in at.uses and (name in self._named or name not in (*parameters, "T"))
        return self._by_name(name, at.node) if is_name else at

    def _note(self, node: Node, tree: Expression) -> None:
        for own in (function.operation for function in path_functions_in(tree)):
            if is_dated(own):
                self.of_observables[key_of_dates(own)] = (
                    Dates(node, (parse(own.subject),))
                    if own.kind == AT
                    else self._by_name(own.subject, node)
                )
