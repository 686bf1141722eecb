"""A spec as a tree of text that remembers where each piece was typed.

Scalars stay text until a key's reader gives them a meaning, so YAML's own guesses (octal, base 60,
yes and no) never apply.
"""

from collections.abc import Hashable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from itertools import islice
from numbers import Real
from typing import Any

from abcli.errors import SettingError, SpecError, quoted

MAX_NODES = 25_000
MAX_NESTING = 20


@dataclass(frozen=True)
class Node:
    value: "str | list[Node] | dict[str, Node]"
    source: str
    line: int | None = None
    key: str = ""  # dotted, from the top of the spec
    anchored: bool = False
    partial: bool = False  # a mapping from --set, which changes only the keys that it has
    tight_commas: bool = False  # a list such as [2,5], which may have been meant as 2.5
    cells: tuple[str, ...] = ()  # a column of data from Python, or the labels of a matrix's rows

    @property
    def place(self) -> str:
        return self.source + (f", line {self.line}" if self.line else "")

    @property
    def content(self) -> Hashable:
        """Return a key that is equal only for nodes with the same text in the same places."""
        value: Hashable = self.value if isinstance(self.value, str) else None
        if isinstance(self.value, list):
            value = "list", *(item.content for item in self.value)
        elif isinstance(self.value, dict):
            value = "mapping", *((key, child.content) for key, child in self.value.items())
        return value, self.source, self.line, self.key, self.cells

    @property
    def is_empty(self) -> bool:
        return isinstance(self.value, str) and self.value.casefold() in ("", "~", "null")

    def say(self, message: str) -> str:
        return f"{self.place}: {self.key + ': ' if self.key else ''}{message}"

    def error(self, message: str) -> SpecError:
        return SpecError(self.say(message))

    @contextmanager
    def blamed(self) -> Iterator[None]:
        """Give this node's place to an error raised by code that knows nothing of files."""
        try:
            yield
        except SettingError:
            raise
        except SpecError as error:
            raise self.error(str(error)) from None

    def text(self, expected: str = "one value") -> str:
        if not isinstance(self.value, str):
            found = "a list" if isinstance(self.value, list) else "a mapping"
            raise self.error(f"found {found}. Give {expected}.")
        if not self.value:
            raise self.error(f"the value is missing. Give {expected}.")
        return self.value

    def items(self) -> list["Node"]:
        """A list's items. One value may stand for a list of one."""
        if self.value == []:
            raise self.error("the list is empty. Give it at least one value.")
        return self.value if isinstance(self.value, list) else [self]

    def entries(self, expected: str) -> dict[str, "Node"]:
        if isinstance(self.value, dict):
            return self.value
        if self.is_empty:
            return {}
        found = "a list" if isinstance(self.value, list) else quoted(self.value)
        raise self.error(f"found {found}. Give {expected}, with a space after each colon.")

    def plain(self) -> Any:
        if isinstance(self.value, dict):
            return {key: node.plain() for key, node in self.value.items()}
        return self.value if isinstance(self.value, str) else [n.plain() for n in self.value]


def twice(first: Node, second: Node, name: str) -> SpecError:
    where = f"on lines {first.line} and {second.line}" if first.line and second.line else "here"
    return second.error(f"{quoted(name)} is set twice, {where}. Keep one.")


def with_keys(root: Node) -> Node:
    """The tree with every alias written out and every node's key filled in, within the limits."""
    count = 0

    def visit(node: Node, key: str, depth: int) -> Node:
        nonlocal count
        count += 1
        check_limits(node, count, depth)
        value = node.value
        if isinstance(value, dict):
            prefix = key + "." if key else ""
            value = {name: visit(child, prefix + name, depth + 1) for name, child in value.items()}
        elif isinstance(value, list):
            value = [visit(child, key, depth + 1) for child in value]
        return replace(node, value=value, key=key)

    return visit(root, root.key, 0)


def check_limits(node: Node, count: int, depth: int) -> None:
    if count > MAX_NODES:
        raise node.error(
            f"the spec has more than {MAX_NODES:,} values, with its aliases written out. Split it."
        )
    if depth > MAX_NESTING:
        raise node.error(f"the spec is nested more than {MAX_NESTING} deep. Flatten it.")


def _columns(value: Any, source: str) -> Node:
    """Return the node for the `data` of a fit: arrays, a DataFrame, or the name of a column."""
    if isinstance(value, Mapping) or hasattr(value, "columns"):
        return Node({str(name): _columns(own, source) for name, own in value.items()}, source)
    if isinstance(value, str) or not isinstance(value, Iterable):
        return Node(str(value), source)
    cells = tuple(repr(float(x)) if isinstance(x, float) else str(x) for x in islice(value, 10**6))
    return Node("an array" if cells else [], source, cells=cells)


def from_data(data: Any, source: str) -> Node:
    """The tree for Python values, such as a dict passed to `abcli.run`."""
    count, blank = 0, Node("", source)

    def visit(value: Any, depth: int, key: object = "") -> Node:
        nonlocal count
        count += 1
        check_limits(blank, count, depth)
        if isinstance(value, str):
            return Node(str(value), source)
        if hasattr(value, "tolist"):
            value = value.tolist()
        if isinstance(value, Mapping):
            is_fit = depth == 2 and str(value.get("study", key)).casefold() == "fit"
            children = (
                _columns(v, source) if is_fit and k == "data" else visit(v, depth + 1, k)
                for k, v in value.items()
            )
            return Node(dict(zip(map(str, value), children, strict=True)), source)
        if isinstance(value, Iterable) and not isinstance(value, bytes):
            return Node([visit(item, depth + 1) for item in value], source)
        if isinstance(value, Real) and not isinstance(value, int):
            value = float(value)
        return Node("" if value is None else str(value), source)

    return with_keys(visit(data, 0))
