"""YAML to nodes. PyYAML parses; nothing is constructed, so no tag can run code."""

import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise
from typing import Any

import yaml

from abcli.errors import SpecError, quoted
from abcli.spec.decoding import UNKNOWN, tidy
from abcli.spec.nodes import Node, check_limits, twice, with_keys

_HARMLESS_TAGS = {f"tag:yaml.org,2002:{name}" for name in ("str", "int", "float", "seq", "map")}
_WITH_EQUALS = re.compile(r"^\s*(d(?!t\b|omain|rift|iffusion)[\w()/]+)\s*=(?!=)")
_TAB_WIDTHS = (2, 4, 8)
_DECIMAL_COMMA = "Write decimals with a point, thousands with no mark, and a space after a comma."


def parse_yaml(text: str, source: str, lines: bool = True) -> Node:
    """Tabs may indent, as long as their width makes no difference to the meaning."""
    text = tidy(text)
    readings, failures = [], []
    for version in dict.fromkeys(_without_tabs(text, width) for width in _TAB_WIDTHS):
        try:
            readings.append(with_keys(_Reader(version, source, lines).document()))
        except yaml.YAMLError as error:
            failures.append(_syntax_error(error, version, source))
    if not readings:
        raise failures[0]
    if any(reading.plain() != readings[0].plain() for reading in readings[1:]):
        line = next(n for n, row in enumerate(text.split("\n"), 1) if re.match(r" *\t", row))
        raise SpecError(
            f"{source}, line {line}: tabs and spaces both indent this file, and its meaning "
            "depends on the width of a tab. Indent with spaces alone."
        )
    return readings[0]


def _without_tabs(text: str, width: int) -> str:
    return re.sub(r"(?m)^[ \t]+", lambda m: m[0].expandtabs(width), text).replace("\t", " ")


def with_a_colon(text: str) -> str | None:
    """Return the advice for an equation that is written with =, if the text has one."""
    if found := _WITH_EQUALS.search(text):
        return (
            f"an equation takes a colon, and not =. Write `{found[1]}: …` on a line under `sde:`."
        )
    return None


def _syntax_error(error: yaml.YAMLError, text: str, source: str) -> SpecError:
    if isinstance(error, yaml.reader.ReaderError):
        line = text.count("\n", 0, error.position) + 1
        return SpecError(
            f"{source}, line {line}: found a control character. Save the spec as plain UTF-8 text."
        )
    for line, row in enumerate(text.split("\n"), 1):
        if advice := with_a_colon(row):
            return SpecError(f"{source}, line {line}: {advice}")
    assert isinstance(error, yaml.MarkedYAMLError)
    mark = error.problem_mark or error.context_mark
    begun = ""
    if error.context and error.context_mark:
        begun = f" ({error.context} from line {error.context_mark.line + 1})"
    return SpecError(
        f"{source}, line {mark.line + 1 if mark else 1}: this is not valid YAML: {error.problem}"
        f"{begun}. Check the indentation and brackets, put a space after each colon, and quote "
        "expressions that hold special characters."
    )


class _Reader:
    def __init__(self, text: str, source: str, lines: bool) -> None:
        self.text, self.source, self.lines = text, source, lines
        self.anchors: dict[str, Node] = {}
        self.count = 0
        self.events = self._events()

    def _events(self) -> Iterator[Any]:
        try:
            yield from yaml.parse(self.text, yaml.BaseLoader)
        except (ValueError, OverflowError):  # PyYAML lets these out for an escape like \UFFFFFFFF
            raise SpecError(
                f"{self.source}: a backslash escape is out of range. Use single quotes."
            ) from None

    def document(self) -> Node:
        starts = (event for event in self.events if isinstance(event, yaml.DocumentStartEvent))
        documents = (self.node(next(self.events), 0) for _ in starts)
        filled = [document for document in documents if document.value != ""]
        if len(filled) > 1:
            raise filled[1].error("a second YAML document starts here. Keep one spec to a file.")
        return filled[0] if filled else Node("", self.source)

    def node(self, event: Any, depth: int) -> Node:
        node = Node("", self.source, event.start_mark.line + 1 if self.lines else None)
        self.count += 1
        check_limits(node, self.count, depth)
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self.anchors:
                raise node.error(
                    f"no anchor &{event.anchor} is complete above here. Define it first."
                )
            return replace(self.anchors[event.anchor or ""], anchored=False)
        if event.tag and event.tag not in _HARMLESS_TAGS:
            raise node.error(f"a spec takes no tag such as {quoted(event.tag)}. Remove it.")
        if isinstance(event, yaml.ScalarEvent):
            if re.search(f"[{UNKNOWN}\ud800-\udfff]", event.value):
                raise node.error(
                    "this line has characters that are not UTF-8, and their code page cannot be "
                    "known. Save the file as UTF-8."
                )
            node = replace(node, value=event.value.strip())
        else:
            children = self.children(depth)
            tight = event.flow_style and self.check_commas(children)
            nodes = [child for _, child in children]
            is_list = isinstance(event, yaml.SequenceStartEvent)
            node = replace(node, value=nodes if is_list else _mapping(nodes), tight_commas=tight)
        if event.anchor:
            node = self.anchors[event.anchor] = replace(node, anchored=True)
        return node

    def children(self, depth: int) -> list[tuple[Any, Node]]:
        children = []
        while not isinstance(event := next(self.events), yaml.CollectionEndEvent):
            children.append((event, self.node(event, depth + 1)))
        return children

    def check_commas(self, children: list[tuple[Any, Node]]) -> bool:
        """Refuse what a comma has visibly cut in two. Returns whether one may have, unseen."""
        bare: list[tuple[Any, Node]] = [
            (e, n) for e, n in children if isinstance(e, yaml.ScalarEvent) and not e.style
        ]
        for event, node in bare:
            if event.value.count("(") > event.value.count(")"):
                raise node.error(
                    f"inside {{…}} or […], YAML ends {quoted(event.value)} at the next comma or "
                    "bracket. Put the whole expression in quotes."
                )
        gaps = [
            self.text[a.end_mark.index : b.start_mark.index]
            for (a, _), (b, _) in pairwise(children)
        ]
        spaced = any(re.match(r" *,\s", gap) for gap in gaps)
        tight = False
        for (first, _), (second, node) in pairwise(bare):
            joined = self.text[first.start_mark.index : second.end_mark.index]
            if re.fullmatch(r"[-+−]?\d+,\d+([eE][-+]?\d+)?", joined):
                tight = True
                if spaced or re.match(r"0\d", second.value) or ":" in "".join(gaps):
                    raise node.error(
                        f"{quoted(joined)} could be one number or two. {_DECIMAL_COMMA}"
                    )
        return tight


def _mapping(nodes: list[Node]) -> dict[str, Node]:
    own: dict[str, Node] = {}
    for key, value in zip(nodes[::2], nodes[1::2], strict=True):
        name, value = key.text("a plain key"), replace(value, line=key.line)
        if name in own:
            raise twice(own[name], value, name)
        own[name] = value
    inherited: dict[str, Node] = {}
    if "<<" in own:
        for parent in own.pop("<<").items():
            entries = parent.entries("mappings to merge")
            inherited |= {name: node for name, node in entries.items() if name not in inherited}
    return inherited | own
