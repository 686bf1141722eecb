"""Parameters that are no constants: definitions, tables over t, and laws."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from graphlib import CycleError, TopologicalSorter
from itertools import pairwise
from typing import Any

from abcli.expressions.parser import MAX_DEPTH
from abcli.expressions.tree import (
    Expression,
    Lookup,
    Name,
    Number,
    call,
    fold,
    names_in,
    show,
    substitute_all,
)
from abcli.model.equation import MOST_STATES
from abcli.model.laws import EXPONENTIAL, LAWS, Law
from abcli.spec import values
from abcli.spec.kinds import bare, written
from abcli.spec.nodes import Node
from abcli.spec.sheets import table_from_file

MOST_POINTS = 2000  # in a table
MOST_OPERATIONS = 10_000  # in a formula, with its definitions written out

_BETWEEN = ("linear", "steps")
_TABLE_KEYS = ("t", "values", "between", "file")


def read_law(node: Node, stream: int, variables: Sequence[str] = ()) -> Law:
    fields = values.fields(node, LAWS)
    if len(fields) != 1:
        raise node.error("expected one law. Write {uniform: [low, high]} or {normal: [mean, sd]}.")
    ((kind, pair),) = fields.items()
    if kind == EXPONENTIAL:
        if len(pair.items()) != 1:
            raise pair.error("expected one number, the mean. Write {exponential: 0.5}.")
        mean = values.expression(pair.items()[0], variables)
        return Law(kind, mean, mean, stream)
    if not isinstance(pair.value, list) or len(pair.value) != 2:
        raise pair.error(f"expected two numbers in square brackets. Write {LAWS[kind]}.")
    first, second = (values.expression(item, variables) for item in pair.value)
    return Law(kind, first, second, stream)


def law_data(law: Law) -> Any:
    data = bare([written(tree) for tree in law.arguments])
    return data if law.kind == "fixed" else {law.kind: data}


def check_law(node: Node, law: Law, parameters: Mapping[str, float]) -> None:
    draw = law.given(parameters, (0.0, 0.0))
    if not math.isfinite(draw.first + draw.second):
        raise node.error(f"[{draw.first:g}, {draw.second:g}] is not finite. Check the formulas.")
    if law.kind == "uniform" and not draw.first < draw.second:
        raise node.error(
            f"[{draw.first:g}, {draw.second:g}] is no interval. Put the lower end first."
        )
    if law.kind == EXPONENTIAL and not draw.first > 0:
        raise node.error(f"the mean is {draw.first:g}. Give one above 0, and any sign outside it.")
    if law.is_gaussian and not draw.second > 0:
        raise node.error(f"the spread is {draw.second:g}. Give one above 0, or a plain number.")


def _is_law(node: Node) -> bool:
    """Say whether a mapping is a law. A lone key that no table has counts as a mistyped law."""
    keys = [values.folded(key) for key in node.value] if isinstance(node.value, dict) else []
    return any(key in LAWS or (len(keys) == 1 and key not in _TABLE_KEYS) for key in keys)


def _table(name: str, node: Node) -> Lookup:
    fields = values.fields(node, _TABLE_KEYS)
    fields = table_from_file(fields) if "file" in fields else fields
    if "t" not in fields or "values" not in fields:
        raise node.error("a table needs both lists. Write {t: [0, 1], values: [2, 3]}.")
    if (count := max(len(fields[key].items()) for key in ("t", "values"))) > MOST_POINTS:
        raise node.error(
            f"the table has {count:,} points, and the limit is {MOST_POINTS:,}. Thin it."
        )
    times, heights = (list(map(values.number, fields[key].items())) for key in ("t", "values"))
    if len(times) != len(heights) or len(times) < 2:
        raise node.error(
            f"it has {len(times)} times and {len(heights)} values. Give a value for each of two "
            "or more times."
        )
    for (before, after), item in zip(pairwise(times), fields["t"].items()[1:], strict=True):
        if not before < after:
            raise item.error(
                f"{after:g} follows {before:g}. Put the times in rising order, each once."
            )
    between = (
        values.choice(fields["between"], _BETWEEN, "a rule", {"step": "steps"})
        if "between" in fields
        else "linear"
    )
    return Lookup.of(name, times, heights, between == "linear")


@dataclass
class Defined:
    """Those that a study uses, in the user's names."""

    nodes: dict[str, Node] = field(default_factory=dict)
    formulas: dict[str, Expression] = field(default_factory=dict)
    tables: dict[str, Lookup] = field(default_factory=dict)
    laws: dict[str, Law] = field(default_factory=dict)

    def read(self, name: str, node: Node, states: Sequence[str]) -> list[str]:
        """Returns the further names that it uses. A number, or a sweep, is left for later."""
        trees: list[Expression] = []
        if _is_law(node):
            law = self.laws[name] = read_law(node, 0)
            trees = [law.first, law.second]
        elif isinstance(node.value, dict):
            self.tables[name] = _table(name, node)
        elif isinstance(node.value, str) and names_in(
            tree := values.expression(node, [*states, "t"])
        ):
            self.formulas[name], trees = tree, [tree]
        else:
            return []
        self.nodes[name] = node
        return [other for other in names_in(*trees) if other not in (*states, "t")]

    @property
    def drawn(self) -> dict[str, Law]:
        """Each on a stream of its own, after those of the starts."""
        ordered = enumerate(sorted(self.laws), MOST_STATES)
        return {name: replace(self.laws[name], stream=stream) for stream, name in ordered}

    def data(self) -> dict[str, Any]:
        tables = {
            name: {
                "t": list(table.times),
                "values": list(table.values),
                "between": _BETWEEN[not table.linear],
            }
            for name, table in self.tables.items()
        }
        found = {name: show(tree) for name, tree in self.formulas.items()} | tables
        return dict(
            sorted((found | {name: law_data(law) for name, law in self.laws.items()}).items())
        )

    def meanings(
        self, known: Mapping[str, Expression], start: float, end: float
    ) -> dict[str, Expression]:
        """`known`, with each definition and table written out in its terms."""
        found = dict(known)
        for name, table in self.tables.items():
            if not table.times[0] <= start <= end <= table.times[-1]:
                raise self.nodes[name].error(
                    f"the table runs from t = {table.times[0]:g} to {table.times[-1]:g}, and the "
                    f"run from {start:g} to {end:g}. Extend the table, or set `t0` and `T` "
                    "inside it."
                )
            found[name] = call(table, found.get("t", Name("t")))
        needs = {
            name: set(names_in(tree)) & set(self.formulas) for name, tree in self.formulas.items()
        }
        try:
            order = list(TopologicalSorter(needs).static_order())
        except CycleError as cycle:
            names = cycle.args[1][::-1]
            raise self.nodes[names[0]].error(
                f"the definitions go round in a circle: {' uses '.join(names)}. Give one a value."
            ) from None
        for name in order:
            found[name] = within_limits(
                self.nodes[name], substitute_all(self.formulas[name], found)
            )
        return found


def within_limits(node: Node, tree: Expression) -> Expression:
    def measure(_: Expression, below: list[tuple[int, int]]) -> tuple[int, int]:
        return 1 + sum(size for size, _ in below), 1 + max((depth for _, depth in below), default=0)

    size, depth = fold(tree, measure)
    if size > MOST_OPERATIONS or depth > MAX_DEPTH:
        raise node.error(
            f"with its definitions written out, it has more than {MOST_OPERATIONS:,} operations, "
            f"or chains more than {MAX_DEPTH}. Simplify it."
        )
    return tree


def constant(
    node: Node, tree: Expression, allowed: Collection[str], meanings: Mapping[str, Expression]
) -> Expression:
    """For a place where a formula may depend on nothing but the names `allowed`."""
    for name in names_in(tree):
        if not set(names_in(meanings.get(name, Name(name)))) <= set(allowed):
            raise node.error(
                f"{name} varies with time or from path to path, and this cannot. Use a constant."
            )
    return substitute_all(tree, meanings)


def as_number(value: float) -> Expression:
    return call("neg", Number(-value)) if value < 0 else Number(value)
