"""Reads schemes, which in a system may differ from state to state."""

from collections.abc import Sequence
from dataclasses import replace

from abcli.diagnosis.advice import objection
from abcli.model.sde import Model
from abcli.schemes import SCHEMES
from abcli.schemes.base import Scheme, by_state
from abcli.spec import values
from abcli.spec.nodes import Node


def scheme_named(node: Node) -> Scheme:
    return SCHEMES[values.choice(node, SCHEMES, "a scheme", {"tem": "te"})]


def read_scheme(node: Node, models: Sequence[Model]) -> Scheme:
    """A name; or one for each state, as a mapping or joined by +."""
    states = models[0].equation.states
    if isinstance(node.value, dict) and len(states) > 1:
        given = values.by_state(node, states)
        if missing := [state for state in states if state not in given]:
            raise node.error(f"{missing[0]} has no scheme. Give one for every state.")
        names = [given[state] for state in states]
    else:
        names = [replace(node, value=name.strip()) for name in node.text("a scheme").split("+")]
        if len(names) not in (1, len(states)):
            raise node.error(
                f"it joins {len(names)} schemes, for the states {', '.join(states)}. Give one, or "
                "one for each."
            )
    scheme = by_state(list(map(scheme_named, names)))
    if reason := objection(scheme, models):
        raise node.error(f"{reason}. Use abem or fte.")
    return scheme
