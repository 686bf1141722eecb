"""Warnings for text that parses, but that probably means something else on paper."""

import re
from collections.abc import Iterator
from itertools import combinations

from abcli.expressions.notation import to_ascii
from abcli.expressions.parser import NAME
from abcli.spec.equations import Written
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
