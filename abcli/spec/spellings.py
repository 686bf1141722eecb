"""Rewrites the other ways in which papers write a state: `dS/S`, `S_t` and `S_0`.

A state keeps the name that its equation gives it. A name that the spec declares keeps its meaning.
"""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

from abcli.expressions.notation import to_ascii
from abcli.expressions.parser import NAME, RESERVED
from abcli.expressions.tree import COUNT, OF_THE_PATH, OVER_DATES, PREVIOUS
from abcli.spec.keys import SDE_FIELDS
from abcli.spec.nodes import Node
from abcli.spec.values import folded

_AT_T = r"(?:\(t\))?"
_EQUATION = re.compile(rf"d({NAME}){_AT_T}(?:\s*/\s*({NAME}){_AT_T})?")
_WITH_FORMULAS = ("sde", "parameters", "observable", "observables", "firstpassage", "x0")
_BY_STATE = ("x0", "domain", "boundaries", "exact", "set", "firstpassage")
_BUILT_IN = {*RESERVED - {"x"}, *OF_THE_PATH, *OVER_DATES, PREVIOUS, COUNT, "sign", "T"}


def _entries(node: Node | None) -> dict[str, Node]:
    return node.value if node and isinstance(node.value, dict) else {}


def _under(node: Node, key: str) -> Node | None:
    return next((own for typed, own in _entries(node).items() if folded(typed) == key), None)


def _layers(root: Node) -> list[Node]:
    return [root, *_entries(_under(root, "studies")).values()]


def _bare(state: str) -> str:
    return state.removesuffix("_t") or state


def _states(sde: Node | None) -> Iterator[str]:
    for typed in _entries(sde):
        if folded(typed) not in SDE_FIELDS and (match := _EQUATION.fullmatch(to_ascii(typed))):
            yield match[1]


def _named_in(layer: Node) -> Iterator[Node | None]:
    """Yield the mappings whose keys are names that a formula may use."""
    yield from (layer, _under(layer, "parameters"), _under(layer, "dates"))
    if sde := _under(layer, "sde"):
        yield from (_under(sde, "events"), jumps := _under(sde, "jumps"), *_entries(jumps).values())


def _synonyms(layers: Sequence[Node]) -> dict[str, str]:
    """Return the name that each other spelling of a state, or of its start, stands for."""
    equations = [sde for layer in layers if (sde := _under(layer, "sde"))]
    states = {state for sde in equations for state in _states(sde)}
    keys = {to_ascii(k) for layer in layers for own in _named_in(layer) for k in _entries(own)}
    loose = {to_ascii(key).casefold() for layer in layers for key in _entries(layer)}
    used = set(re.findall(NAME, to_ascii(" ".join(str(sde.plain()) for sde in equations))))
    taken, found = keys | states | _BUILT_IN, dict[str, str]()

    def is_free(name: str) -> bool:
        return name not in taken and name.casefold() not in loose and f"d{name}" not in used

    for state in sorted(states):
        found |= dict.fromkeys(filter(is_free, (_bare(state), f"{_bare(state)}_t")), state)
        starts = {f"{state}0", f"{_bare(state)}0", f"{_bare(state)}_0"}
        if len(given := starts & keys) != 1 or starts & states:
            continue
        # Beside another start, or within the equation, such a key is a parameter.
        if f"{state}0" in given or not ("x0" in keys or given & used):
            found |= dict.fromkeys([*given, *filter(is_free, starts)], f"{state}0")
    return found


def _renamed(node: Node, names: Mapping[str, str]) -> Node:
    """Return a mapping with these keys renamed, unless two of its keys would then be one."""
    if not isinstance(node.value, dict):
        return node
    found = {names.get(to_ascii(typed), typed): own for typed, own in node.value.items()}
    return replace(node, value=found) if len(found) == len(node.value) else node


def _in_formulas(node: Node, names: Mapping[str, str], key: str) -> Node:
    if isinstance(node.value, list):
        return replace(node, value=[_in_formulas(item, names, key) for item in node.value])
    if isinstance(node.value, str):
        text = re.sub(rf"(?<![\w.]){NAME}", lambda m: names.get(to_ascii(m[0]), m[0]), node.value)
        return replace(node, value=text)
    if "file" in map(folded, node.value) and key != "observables":
        return node  # its values name a file and its columns
    children = {typed: _in_formulas(own, names, folded(typed)) for typed, own in node.value.items()}
    node = replace(node, value=children)
    return _renamed(node, names) if key in _BY_STATE else node


def _multiplied_out(sde: Node) -> Node:
    """Return the equations with each `dS/S: …` as `dS: S*(…)`."""
    found: dict[str, Node] = {}
    for typed, node in _entries(sde).items():
        if (match := _EQUATION.fullmatch(to_ascii(typed))) and match[2]:
            state, typed = match[1], f"d{match[1]}"
            if _bare(match[2]) != _bare(state):
                raise node.error(f"only {state} may divide d{state}. Multiply both sides out.")
            node = replace(node, value=f"{state}*({node.text('the terms of the equation')})")
        if typed in found:
            raise node.error(f"`{typed}` is given twice. Keep one.")
        found[typed] = node
    return replace(sde, value=found) if found else sde


def _respelled(layer: Node, names: Mapping[str, str]) -> Node:
    if not isinstance(layer.value, dict):
        return layer
    found, starts = {}, {old: new for old, new in names.items() if old.endswith("0")}
    for typed, node in layer.value.items():
        if (key := folded(typed)) == "sde" and isinstance(node.value, dict):
            node = _in_formulas(_multiplied_out(node), names, key)
        elif key in _WITH_FORMULAS[1:]:
            node = _in_formulas(node, names, key)
            node = _renamed(node, starts) if key == "parameters" else node
        elif key == "studies" and isinstance(node.value, dict):
            node = replace(node, value={k: _respelled(own, names) for k, own in node.value.items()})
        elif key == "sensitivities":
            node = _in_formulas(node, starts, key)
        found[typed] = node
    return _renamed(replace(layer, value=found), starts)


def respelled(*roots: Node) -> list[Node]:
    """Return a spec and its changes, with one spelling for each state and for each start."""
    names = _synonyms([layer for root in roots for layer in _layers(root)])
    return [_respelled(root, names) for root in roots]
