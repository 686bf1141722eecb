"""`--set KEY=VALUE` options, as a tree of changes to a spec."""

from collections.abc import Sequence
from dataclasses import replace

from abcli.errors import SpecError, quoted
from abcli.spec.nodes import MAX_NESTING, Node, with_keys
from abcli.spec.values import folded
from abcli.spec.yaml_reader import parse_yaml


def merged(base: Node | None, change: Node) -> Node:
    """`change` in place of `base`, or worked into it if it is partial."""
    if base is None or not change.partial or not isinstance(base.value, dict):
        return change
    entries = dict(base.value)
    for name, child in change.entries("settings").items():
        # Parameters may differ in case alone, so a loose match needs a longer name.
        same = (key for key in entries if len(name) > 1 and folded(key) == folded(name))
        key = name if name in entries else next(same, name)
        entries[key] = merged(entries.get(key), child)
    return replace(base, value=entries)


def parse_overrides(assignments: Sequence[str]) -> Node:
    tree = Node({}, "--set", partial=True)
    for assignment in assignments:
        path, equals, text = assignment.partition("=")
        names = [name.strip() for name in path.split(".")]
        if not equals or not all(names) or len(names) > MAX_NESTING:
            raise SpecError(f"--set {quoted(assignment)}: write KEY=VALUE, such as dt=0.01.")
        source = f"--set {quoted(assignment)}"
        node = parse_yaml(text, source, lines=False)
        for name in reversed(names):
            node = Node({name: node}, source, partial=True)
        tree = merged(tree, node)
    return with_keys(tree)
