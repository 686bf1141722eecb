"""Writes out each range, such as {from: 0.1, to: 1, n: 20}, as the list that it stands for."""

from dataclasses import replace
from decimal import Context, Decimal, localcontext

from abcli.spec import values
from abcli.spec.nodes import Node, with_keys

MOST_POINTS = 10_001

_FIELDS = {"from", "to", "n", "log"}
# Under these keys stand the user's own names, which may well be `from` and `to`.
_BY_NAME = {
    *("parameters", "observables", "dates", "studies", "x0", "domain", "exact", "set", "stages"),
    *("sensitivities", "tolerance", "free", "data", "events", "jumps", "schemes", "boundaries"),
}


def _points(node: Node, fields: dict[str, Node]) -> list[Node]:
    if "n" not in fields or "step" in fields:
        raise node.error("a range takes the number of its points. Write {from: 0, to: 1, n: 11}.")
    first, last = (values.number(fields[key]) for key in ("from", "to"))
    count = values.integer(fields["n"], 2, MOST_POINTS)
    by_ratio = "log" in fields and values.flag(fields["log"])
    if first == last:
        raise node.error(f"the range begins and ends at {first:g}. Give that one number.")
    if by_ratio and (0 in (first, last) or (first < 0) != (last < 0)):
        raise node.error(
            "with `log`, both ends lie on one side of 0. Move an end, or remove `log`."
        )
    # In decimals, the third of ten points from 0.1 to 1 is 0.3, as if it had been typed.
    with localcontext(Context(prec=40)):
        a, b = Decimal(repr(first)), Decimal(repr(last))
        found = [
            a * (b / a) ** (Decimal(k) / (count - 1))
            if by_ratio
            else (a * (count - 1 - k) + b * k) / (count - 1)
            for k in range(count)
        ]
    return [replace(node, value=repr(float(x)), partial=False, tight_commas=False) for x in found]


def _visit(node: Node, path: tuple[str, ...]) -> Node:
    if isinstance(node.value, list):
        return replace(node, value=[_visit(item, path) for item in node.value])
    if isinstance(node.value, str):
        return node
    fields = {values.folded(key): child for key, child in node.value.items()}
    holds_names = not path or path[-1] in _BY_NAME or (len(path) == 2 and path[0] == "studies")
    is_template = len(path) == 1 and (node.anchored or node.key.startswith("x-"))
    if {"from", "to"} <= fields.keys() <= {*_FIELDS, "step"} and not (holds_names or is_template):
        return replace(node, value=_points(node, fields), partial=False)
    children = {key: _visit(own, (*path, values.folded(key))) for key, own in node.value.items()}
    return replace(node, value=children)


def with_ranges_written_out(root: Node) -> Node:
    found = _visit(root, ())
    return root if found == root else with_keys(found)  # which holds it to the limit on size
