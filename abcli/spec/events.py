"""Reads `sde.jumps` and `sde.events`, in the user's names."""

import re
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from abcli.errors import quoted, suggest
from abcli.expressions.notation import to_ascii
from abcli.expressions.parser import NAME
from abcli.expressions.tree import (
    COUNT,
    Call,
    Expression,
    PathOperation,
    names_in,
    path_functions_in,
    show,
    substitute_all,
)
from abcli.model.domain import SIDES
from abcli.model.events import MOST_EVENTS, MOST_JUMPS, Event, Jump, variate
from abcli.model.laws import Law
from abcli.spec import values
from abcli.spec.dates import Dates
from abcli.spec.keys import EVENT_FIELDS
from abcli.spec.kinds import written
from abcli.spec.nodes import Node, twice
from abcli.spec.parameters import law_data, read_law

_MOST_SIZES = 32  # laws of one jump
_JUMP = "{rate: 0.5, J: {normal: [0, 0.1]}}"
_EVENT = "{when: V >= 1, set: {V: 0}}"

Resolve = Callable[[Node, Expression], Expression]  # writes a formula in the equation's own names


def _by_name(node: Node | None, example: str, most: int) -> dict[str, Node]:
    found: dict[str, Node] = {}
    for typed, child in node.entries(f"names, as in {example}").items() if node else ():
        if not re.fullmatch(NAME, name := to_ascii(typed)):
            raise child.error(
                f"{quoted(typed)} cannot stand in a formula. Use letters, digits and _."
            )
        if name in found:
            raise twice(found[name], child, name)
        if len(found) == most:
            raise child.error(f"the limit is {most} names here. Merge some.")
        found[name] = child
    return found


@dataclass(frozen=True)
class WrittenJump:
    name: str
    node: Node
    rate: Expression
    sizes: Mapping[str, tuple[Node, Law]]

    @property
    def formulas(self) -> Iterator[tuple[Node, Expression]]:
        yield self.node, self.rate
        yield from ((node, tree) for node, law in self.sizes.values() for tree in law.arguments)

    @property
    def data(self) -> dict[str, Any]:
        return {"rate": written(self.rate)} | {k: law_data(own[1]) for k, own in self.sizes.items()}

    def resolved(self, terms: Mapping[int, Expression], resolve: Resolve) -> Jump:
        """Return the process whose `terms`, by state, are the factors of its differential."""
        laws = [law for _, law in self.sizes.values()]
        draws = {
            name: law.formula(variate(k, law.is_gaussian))
            for k, (name, law) in enumerate(zip(self.sizes, laws, strict=True))
        }
        changes = {v: resolve(self.node, substitute_all(tree, draws)) for v, tree in terms.items()}
        kinds = tuple(law.is_gaussian for law in laws)
        return Jump(self.name, resolve(self.node, self.rate), changes, kinds)


def _jump(name: str, node: Node, states: Sequence[str], declared: Collection[str]) -> WrittenJump:
    if name in (*states, "t"):
        raise node.error(f"d{name} already has a meaning. Give the jump another name, such as N1.")
    if not isinstance(node.value, dict):
        raise node.error(f"expected a rate, and any laws of its size. Write {_JUMP}.")
    rate, sizes, variables = None, {}, [*states, "t"]
    for key, child in _by_name(node, _JUMP, _MOST_SIZES + 1).items():
        if values.folded(key) == "rate":
            rate = values.expression(child, variables)
        elif not isinstance(child.value, dict):
            raise child.error(
                f"beside `rate`, a jump has only laws, as in {_JUMP}. A fixed size goes into the "
                "equation, or under `parameters`."
            )
        elif values.parameter_name(key, child) in (*states, *declared):
            raise child.error(f"{key} is also a state or a parameter. Rename one.")
        else:
            sizes[key] = child, read_law(child, 0, variables)
    if rate is None:
        raise node.error(f"`rate` is missing. Write {_JUMP}.")
    return WrittenJump(name, node, rate, sizes)


def read_jumps(
    node: Node | None, states: Sequence[str], declared: Collection[str]
) -> list[WrittenJump]:
    nodes = _by_name(node, f"{{N: {_JUMP}}}", MOST_JUMPS)
    return [_jump(name, child, states, declared) for name, child in nodes.items()]


@dataclass(frozen=True)
class WrittenEvent:
    """An event in the user's names. If it has dates, they are `at`."""

    event: Event
    node: Node
    at: Dates | None

    @property
    def formulas(self) -> Iterator[tuple[Node, Expression]]:
        return ((self.node, tree) for tree in self.event.formulas)

    def data(self, states: Sequence[str]) -> dict[str, Any]:
        event, at = self.event, self.at
        found = {
            "when": event.condition and show(event.condition),
            "at": at and (written(at.times[0]) if isinstance(at.node.value, str) else at.data),
            "set": {states[v]: written(tree) for v, tree in event.values.items()} or None,
            "hold": event.hold and written(event.hold),
            "stop": event.stops or None,
        }
        return {key: value for key, value in found.items() if value is not None}


def _condition(node: Node, variables: Sequence[str]) -> Expression:
    tree = values.expression(node, variables)
    if not (isinstance(tree, Call) and tree.operation in ("<", "<=", ">", ">=")):
        raise node.error(
            "expected one comparison with <, <=, > or >=, such as V >= 1. For either of two "
            "conditions, write max(X - 1, Y - 2) >= 0, and for both, min()."
        )
    return tree


def _event(name: str, node: Node, states: Sequence[str], taken: Collection[str]) -> WrittenEvent:
    if name in (*SIDES, "any", *taken):
        raise node.error(f"{name} already names a jump or an end. Give the event another name.")
    fields, variables = values.fields(node, EVENT_FIELDS), [*states, "t"]
    if ("when" in fields) == ("at" in fields):
        raise node.error(f"an event has either `when` or `at`, as in {_EVENT}. Give it one.")
    if "set" in fields:
        fields["set"].entries(f"new values by state, such as {{{states[0]}: 0}}")
    new = {
        states.index(state): values.expression(child, variables)
        for state, child in values.by_state(fields.get("set"), states, alone=False).items()
    }
    stops = "stop" in fields and values.flag(fields["stop"])
    if not (new or stops):
        raise node.error(
            "it does nothing. Give it `set` or `stop: true`. To time a level alone, use "
            "`first_passage`."
        )
    if "hold" in fields and (stops or not new):
        raise fields["hold"].error(
            "a path that stops stands still for good. Remove one of the two."
        )
    condition = _condition(fields["when"], variables) if "when" in fields else None
    hold = values.expression(fields["hold"]) if "hold" in fields else None
    at = Dates.read(fields["at"]) if "at" in fields else None
    return WrittenEvent(Event(name, condition, (), new, hold, stops), node, at)


def read_events(
    node: Node | None, states: Sequence[str], jumps: Collection[str]
) -> list[WrittenEvent]:
    nodes = _by_name(node, f"{{spike: {_EVENT}}}", MOST_EVENTS)
    return [_event(name, child, states, jumps) for name, child in nodes.items()]


def uses_of(
    written: Sequence[WrittenJump | WrittenEvent], states: Sequence[str]
) -> dict[str, Node]:
    """Return each parameter that jumps and events name, with the first place that does."""
    pairs = [pair for own in written for pair in own.formulas]
    return {
        n: node for node, tree in pairs[::-1] for n in names_in(tree) if n not in (*states, "t")
    }


def check_counts(
    formulas: Iterable[tuple[Node, Expression]],
    jumps: Sequence[WrittenJump],
    events: Sequence[WrittenEvent],
) -> None:
    """Refuse a count of something that is neither a jump nor an event."""
    known = [*(own.name for own in jumps), *(own.event.name for own in events)]
    for node, tree in formulas:
        for own in (function.operation for function in path_functions_in(tree)):
            if isinstance(own, PathOperation) and own.kind == COUNT and own.subject not in known:
                hint = suggest(own.subject, known) if known else "Add it under `sde`."
                raise node.error(f"no jump or event is called {quoted(own.subject)}. {hint}")
