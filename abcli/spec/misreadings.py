"""Warnings and errors for text that parses, but that probably means something else on paper."""

import re
from collections.abc import Collection, Iterator, Mapping
from itertools import combinations

from abcli.errors import quoted
from abcli.expressions.notation import to_ascii
from abcli.expressions.parser import NAME
from abcli.spec.equations import Written
from abcli.spec.layers import Stack
from abcli.spec.nodes import Node

# A product whose second factor has a sign is typed `a*-b` or `a * -b`, and hardly ever `a* - b`.
_STARRED = re.compile(rf"({NAME})\*(?:\s+[-+]|[-+]\s)")


def starred_names(node: Node) -> Iterator[str]:
    """Warn of each name such as X* in the values under `node`, since the * is read as a product."""
    if not isinstance(node.value, str):
        for child in node.value.values() if isinstance(node.value, dict) else node.value:
            yield from starred_names(child)
        return
    for name in _STARRED.findall(to_ascii(node.value)):
        yield node.say(
            f"the * after {name} is read as a product. If {name}* is a name, write {name}_star. "
            f"If it is a product, put the next factor in brackets: {name}*(-1)."
        )


def _spelling(motion: str) -> str:
    """Return a motion's name without underscores and without a last t for the time."""
    return re.sub(r"(?:(?<=^.)|(?<=[_0-9]))t$", "", motion).replace("_", "")


def motions_spelled_alike(written: Written) -> Iterator[str]:
    """Warn of motions such as W1 and W_1, unless the spec gives their correlation."""
    for (j, first), (k, second) in combinations(enumerate(written.motions), 2):
        if _spelling(first) == _spelling(second) and (j, k) not in written.correlation:
            node = next(state.node for state in written.states if second in state.noises)
            yield node.say(
                f"d{first} and d{second} are read as two independent motions. If they are one, "
                "spell them alike. If they are two, give them names that differ more."
            )


def _factors(name: str, known: Collection[str]) -> list[str]:
    """Return the known names that spell a name such as muS, or none."""
    spelled = {0: list[str]()}  # by how much of the name they cover
    for end in range(1, len(name) + 1):
        if (start := next((k for k in spelled if name[k:end] in known), None)) is not None:
            spelled[end] = [*spelled[start], name[start:end]]
    return spelled.get(len(name), [])


def refuse_products(uses: Mapping[str, Node], stack: Stack, written: Written) -> None:
    """Refuse a name that has no value, and that is two or more known names with no * between."""
    given = {"T", *stack.parameters, *(written.entry.parameters if written.entry else ())}
    known = {*given, *written.names, *(name for layer in stack.layers for name in layer.loose)}
    for name in (name for name in uses if name not in known):
        if factors := _factors(name, known):
            raise uses[name].error(
                f"the parameter {quoted(name)} has no value. For a product, write "
                f"{'*'.join(factors)}. Otherwise, add `parameters: {{{name}: 1}}`."
            )
