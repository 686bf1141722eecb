"""Which setting applies to a study: its own beats the top level's, and --set beats both."""

import functools
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field, replace

from abcli.errors import quoted, suggest
from abcli.expressions.notation import to_ascii
from abcli.spec import unsupported
from abcli.spec.keys import EXPRESSIONS, FIRST_KEYS, FIXED, SDE_FIELDS, all_keys
from abcli.spec.nodes import Node, twice
from abcli.spec.overrides import merged
from abcli.spec.values import folded, parameter_name
from abcli.studies import STUDIES


@functools.cache
def _spellings(studies: tuple[str, ...]) -> dict[str, str]:
    """Once for the studies that are registered."""
    return {folded(key): key for key in all_keys()} | {"scheme": "schemes"}


def spec_key(typed: str) -> str | None:
    return _spellings(tuple(STUDIES)).get(folded(typed))


@dataclass
class Layer:
    """One mapping of settings. `loose` keys wait until the equation's parameters are known."""

    node: Node
    is_study: bool
    settings: dict[str, Node] = field(default_factory=dict)
    parameters: dict[str, Node] = field(default_factory=dict)
    loose: dict[str, Node] = field(default_factory=dict)

    @classmethod
    def read(cls, node: Node, is_study: bool = False) -> "Layer":
        layer = cls(node, is_study)
        for typed, child in node.entries("settings such as `dt: 0.01`").items():
            key = spec_key(typed)
            holds_anchor = child.anchored and isinstance(child.value, dict) and key is None
            if key in (*FIXED, *EXPRESSIONS) and typed not in ("D", "P", "X0"):
                _put(layer.settings, key, child)
            elif is_study or not (holds_anchor or typed.startswith("x-")):
                _put(layer.loose, to_ascii(typed), child)
        if given := layer.settings.get("parameters"):
            for typed, child in given.entries("a mapping such as {r: 2}").items():
                _put(layer.parameters, parameter_name(typed, child), child)
        return layer

    def settled(self, names: Collection[str], declared: Collection[str]) -> "Layer":
        """With each loose key made a parameter, if it is one of `names`, or a setting."""
        layer = Layer(self.node, self.is_study, dict(self.settings), dict(self.parameters))
        by_case: dict[str, list[str]] = {}
        for name in dict.fromkeys(names):
            by_case.setdefault(name.casefold(), []).append(name)
        for typed, child in self.loose.items():
            key = spec_key(typed)
            alike = by_case.get(typed.casefold(), [])
            if alike and key not in FIRST_KEYS:
                key = None  # what named a parameter before the key came goes on doing so
            if typed in names and not (key and typed in declared):
                _put(layer.parameters, typed, child)
            elif key:
                _put(layer.settings, key, child)
            elif len(alike) == 1:
                _put(layer.parameters, alike[0], child)
            else:
                layer.loose[typed] = child
        if "d" in layer.settings and "barrier" in layer.settings:
            raise layer.settings["barrier"].error(
                f"`d` ({layer.settings['d'].place}) sets the barrier offset too. Keep one of them."
            )
        return layer

    def refuse_loose(self, names: Collection[str]) -> None:
        """`names` are the parameters of every study that this layer applies to."""
        for typed, child in self.settled(names, ()).loose.items():
            if ":" in typed:
                raise child.error(f"{quoted(typed)} is not a key. Put a space after the colon.")
            if (key := folded(typed)) in SDE_FIELDS:
                raise child.error(
                    f"`{key}` belongs to the equation. Put it under `sde`, or use --set sde.{key}=…"
                )
            if lacking := unsupported.of_word(typed):
                raise child.error(lacking)
            known = [*names, *all_keys()]
            raise child.error(
                f"{quoted(typed)} is neither a key of a spec nor a parameter of the equation. "
                + suggest(typed, known)
            )


def _put(found: dict[str, Node], name: str, node: Node) -> None:
    if name in found:
        first, second = sorted((found[name], node), key=lambda n: n.line or 0)
        raise twice(first, second, name)
    found[name] = node


@dataclass(frozen=True)
class Stack:
    """A study's layers, from the farthest to the nearest."""

    layers: Sequence[Layer]
    home: Node  # where to point when a setting is missing
    taken: frozenset[str] = frozenset()  # later keys that are parameters of some other study

    def all(self, key: str, inherited: bool = True) -> Iterator[Node]:
        layers = (layer for layer in self.layers if inherited or layer.is_study)
        return (layer.settings[key] for layer in layers if key in layer.settings)

    def get(self, key: str, inherited: bool = True) -> Node | None:
        found = None
        for node in self.all(key, inherited):
            found = merged(found, node)
        return found

    def require(self, key: str, example: str) -> Node:
        if (node := self.get(key)) is None:
            raise self.home.error(f"`{key}` is missing. Add a line such as `{key}: {example}`.")
        return node

    def nearest(self, *keys: str) -> tuple[str, Node] | None:
        for layer in reversed(self.layers):
            for key in keys:
                if key in layer.settings:
                    return key, layer.settings[key]
        return None

    @property
    def parameters(self) -> dict[str, Node]:
        return {name: node for layer in self.layers for name, node in layer.parameters.items()}

    def settled(self, names: Collection[str]) -> "Stack":
        declared = self.parameters
        layers = [
            layer.settled({*names, *(() if layer.is_study else self.taken)}, declared)
            for layer in self.layers
        ]
        return replace(self, layers=layers)
