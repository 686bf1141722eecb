"""Reads schemes, which in a system may differ from state to state."""

from collections.abc import Sequence
from dataclasses import replace

from abcli.diagnosis.commutation import clash
from abcli.model.sde import Model
from abcli.schemes import SCHEMES
from abcli.schemes.base import Scheme, by_state
from abcli.spec import values
from abcli.spec.nodes import Node


def scheme_named(node: Node) -> Scheme:
    return SCHEMES[values.choice(node, SCHEMES, "a scheme", {"tem": "te"})]


def objection(scheme: Scheme, models: Sequence[Model]) -> str | None:
    """Why the scheme is not valid for these models, if it is not."""
    model = models[0]
    if model.equation.system is None:
        return None
    members = [scheme.of(v) for v in range(len(model.parts))]
    between_steps = any(m.step is None for m in members) or any(
        end.absorbs for part in model.parts for end in part.domain.ends
    )
    for v, member in enumerate(members):
        if member.not_for_systems:
            return (
                f"{member.name} takes no system, random parameter or moving end: "
                f"{member.not_for_systems}"
            )
        if member.order > 0.5 and between_steps:
            return (
                f"in a system, {member.name} cannot follow a path to an absorbing end, or beside "
                "abep"
            )
        if member.order > 0.5 and (pair := clash(models, v)):
            return (
                f"{member.name} needs noise that commutes, and in the equation of "
                f"{model.equation.states[v]}, "
                f"{pair[0]} and {pair[1]} do not. It would need their Lévy area"
            )
    return None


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
