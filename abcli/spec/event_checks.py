"""Refuses jumps and events that the formulas alone show to be impossible."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from abcli.expressions.tree import Expression, names_in, substitute_all
from abcli.model.events import Event
from abcli.model.sde import Model, describe
from abcli.spec.events import WrittenEvent, WrittenJump
from abcli.spec.nodes import Node
from abcli.spec.parameters import check_law


def _known(model: Model, tree: Expression) -> float | None:
    """Return the value of a formula that reads parameters alone."""
    return float(model.evaluate(tree)) if {*names_in(tree)} <= {*model.parameters} else None


def _where(model: Model) -> str:
    return f" when {describe(model)}" if model.values else ""


def check_jumps(model: Model, written: Sequence[WrittenJump]) -> None:
    equation = model.equation
    for jump, own in zip(equation.jumps, written, strict=True):
        if (rate := _known(model, jump.rate)) is not None and not 0 <= rate < float("inf"):
            raise own.node.error(f"its rate is {rate:g}{_where(model)}. Give a rate of 0 or more.")
        for node, law in own.sizes.values():
            law = replace(
                law, first=equation.resolve(law.first), second=equation.resolve(law.second)
            )
            if all(_known(model, tree) is not None for tree in law.arguments):
                check_law(node, law, model.parameters)


def _never_ends(model: Model, event: Event, new: Mapping[str, Expression]) -> bool:
    """Say whether the action is sure to leave the condition true, or on the point of being so."""
    if event.condition is None or event.stops or (event.hold and _known(model, event.hold) != 0):
        return False
    gap = _known(model, substitute_all(event.gap, new))
    return new.keys().isdisjoint(names_in(event.condition)) or (gap is not None and gap <= 0)


def _check_event(model: Model, event: Event, node: Node) -> None:
    equation = model.equation
    if event.hold and (hold := _known(model, event.hold)) is not None and not hold >= 0:
        raise node.error(f"its `hold` is {hold:g}{_where(model)}. Give a time of 0 or more.")
    if _never_ends(model, event, {equation.variables[v]: x for v, x in event.values.items()}):
        raise node.error(
            f"its `set` leaves the condition true{_where(model)}, so it would fire without end. "
            "Set a value that is clear of the threshold, or add `hold` or `stop: true`."
        )
    for v, tree in event.values.items():
        domain, x = model.coordinates[v].domain, _known(model, tree)
        if x is not None and not domain.lower.position <= x <= domain.upper.position:
            raise node.error(
                f"it sets {equation.states[v]} to {x:g}{_where(model)}, outside the domain "
                f"{domain}. Set a value inside."
            )


def check_events(model: Model, written: Sequence[WrittenEvent]) -> None:
    for event, own in zip(model.equation.events, written, strict=True):
        _check_event(model, event, own.node)
