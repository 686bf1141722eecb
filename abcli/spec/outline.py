"""The outline of a spec: its name, its studies, and which settings belong to each."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

from abcli.errors import SpecError, near_miss, quoted, suggest
from abcli.outputs.provenance import PROGRAM
from abcli.spec import misreadings, unsupported, values
from abcli.spec.decoding import read_text
from abcli.spec.keys import COMMON, FIRST_KEYS, TOP_ONLY
from abcli.spec.layers import Layer, Stack, spec_key
from abcli.spec.nodes import Node, from_data, twice, with_keys
from abcli.spec.overrides import parse_overrides
from abcli.spec.ranges import with_ranges_written_out
from abcli.spec.spellings import respelled
from abcli.spec.study import Draft
from abcli.spec.yaml_reader import parse_yaml
from abcli.studies import STUDIES
from abcli.version import ENGINE_VERSION

MOST_STUDIES = 100
MOST_NAME_BYTES = 200
_LATER_KINDS = "stationary", "fit"

Source = str | PathLike[str] | Mapping[str, Any]


def _root(source: Source) -> tuple[Node, str, int]:
    """Return the spec's tree, its default name, and the engine that stored it."""
    engine = ENGINE_VERSION
    if isinstance(source, Mapping):
        return from_data(source, "spec"), "spec", engine
    path = Path(source)
    root = parse_yaml(read_text(path), str(path))
    if root.is_empty:
        raise SpecError(f"{path}: the file has no settings. `abcli new NAME` writes a spec.")
    entries = root.entries("settings such as `sde: gbm`")
    if "spec" in entries and "program" in entries and entries["program"].value == PROGRAM:
        root = with_keys(replace(entries["spec"], key=""))  # a run.json
        if "versions" in entries and (
            node := entries["versions"].entries("versions").get("engine")
        ):
            engine = values.integer(node, 1, 2**31)
    return root, path.stem.encode(errors="replace").decode(), engine


def _study_nodes(top: Layer, changes: Layer, default: str | None) -> dict[str, Node]:
    node = top.settings.get("studies")
    if (given := changes.settings.get("studies")) and not given.partial:
        node = given
    if node is None:
        dt = changes.settings.get("dt") or top.settings.get("dt")
        several = dt is not None and isinstance(dt.value, list) and len(dt.value) > 1
        kinds = [default] if default else ["convergence"] if several else ["paths", "boundary"]
        return dict.fromkeys(kinds, Node({}, top.node.source))
    if not isinstance(node.value, dict):
        kinds = values.several(node, lambda item: values.choice(item, STUDIES, "a kind of study"))
        return dict.fromkeys(kinds, replace(node, value={}))
    if not 0 < len(node.value) <= MOST_STUDIES:
        raise node.error(f"it has {len(node.value)} studies. Give 1 to {MOST_STUDIES}.")
    found: dict[str, Node] = {}
    for typed, child in node.value.items():
        key = typed.casefold() if typed.casefold() in STUDIES else typed
        if key in _LATER_KINDS and "study" in map(values.folded, child.entries("settings")):
            key = typed  # as it named its files before that kind came
        if key in found:
            raise twice(found[key], child, key)
        found[key] = child
    return found


def study_key(typed: str, keys: Sequence[str]) -> str | None:
    alike = [key for key in keys if values.folded(key) == values.folded(typed)]
    return typed if typed in keys else alike[0] if alike else None


def _study_changes(changes: Layer, keys: Sequence[str]) -> dict[str, Node]:
    """Takes `--set studies.KEY.…` and its short form `--set KEY.…` out of `changes`."""
    found = {}
    for typed, node in changes.node.entries("settings").items():
        if node.partial and (key := study_key(typed, keys)) and isinstance(node.value, dict):
            found[key] = node
            changes.loose.pop(typed, None)
            changes.settings.pop(spec_key(typed) or "", None)
    if (studies := changes.settings.get("studies")) and studies.partial:
        for typed, node in studies.entries("studies").items():
            if (key := study_key(typed, keys)) is None:
                raise node.error(f"the spec has no study {quoted(typed)}. {suggest(typed, keys)}")
            found[key] = node
    return found


class Spec:
    """A spec whose keys are all known, and whose expressions all parse."""

    def __init__(self, source: Source, assignments: Sequence[str], default: str | None) -> None:
        root, self.name, self.stored_by = _root(source)
        root, given = respelled(*map(with_ranges_written_out, (root, parse_overrides(assignments))))
        self.top, self.changes = Layer.read(root), Layer.read(given)
        self.stack = Stack([self.top, self.changes], replace(root, line=None))
        if node := self.stack.get("study"):
            raise node.error(f"this key belongs inside a study. Write `studies: {node.plain()}`.")
        if node := self.stack.get("name"):
            self.name = _file_name(node.text("a name"), node)
        nodes = _study_nodes(self.top, self.changes, default)
        changed = _study_changes(self.changes, list(nodes))
        self.drafts = [self._draft(key, node, changed.get(key)) for key, node in nodes.items()]
        names = {name: None for draft in self.drafts for name in draft.known}
        if taken := frozenset(name for name in names if spec_key(name) not in (None, *FIRST_KEYS)):
            self.drafts = [self._draft(k, node, changed.get(k), taken) for k, node in nodes.items()]
        for layer in (self.top, self.changes):
            layer.refuse_loose(names)
        self.warnings = list(dict.fromkeys(self._warnings()))

    def _draft(
        self, key: str, node: Node, change: Node | None, taken: frozenset[str] = frozenset()
    ) -> Draft:
        own = [Layer.read(n, is_study=True) for n in (node, change) if n is not None]
        stack = Stack([self.top, own[0], self.changes, *own[1:]], node, taken)
        _file_name(key, node)
        kind = stack.get("study") or replace(node, value=key)
        try:
            study = STUDIES[values.choice(kind, STUDIES, "a kind of study")]
        except SpecError as error:
            is_clear = stack.get("study") or unsupported.of_word(key)
            hint = "" if is_clear else " Or keep this name, and add `study: KIND` to it."
            raise SpecError(f"{error}{hint}") from None
        if stack.get("sde") is None:
            self._refuse_near_miss(stack, "sde")
        draft = Draft.read(key, study, stack)
        misreadings.refuse_products(draft.uses, draft.stack, draft.written)
        for layer in own:
            layer.refuse_loose(draft.known)
        draft.check_own_keys()
        return draft

    @staticmethod
    def _refuse_near_miss(stack: Stack, key: str) -> None:
        """A mistyped `sde` must be named as such, before the lack of an equation is."""
        for layer in stack.layers:
            for typed, node in layer.loose.items():
                if typed in ("drift", "diffusion", "domain") or " dt" in str(node.value):
                    raise node.error("this key belongs under `sde:`. Add that line, and indent.")
                if guess := near_miss(typed, [key]):
                    raise node.error(f"{quoted(typed)} is not a key. {guess}")

    def _warnings(self) -> Iterator[str]:
        """For what is set and has no effect, or may not be what was meant."""
        names = {name for draft in self.drafts for name in draft.known}
        keys = {
            *TOP_ONLY,
            *COMMON,
            *(key.name for draft in self.drafts for key in draft.study.keys if key.inherited),
        }
        for layer in (self.top, self.changes):
            yield from misreadings.starred_names(layer.node)
        for draft in self.drafts:
            yield from misreadings.motions_spelled_alike(draft.written)
            if (
                draft.written.on_paper
                and "t0" in draft.uses
                and (node := draft.stack.parameters.get("t0"))
            ):
                yield node.say(
                    "a formula uses t0, so it is a parameter, and the run starts at 0. If it is "
                    "the start time, use another name in the formula."
                )
            if (node := draft.stack.parameters.get("T")) and draft.stack.get("T") is None:
                yield node.say(_no_end_time(node))
            unset = [name for name in draft.uses if name not in draft.stack.parameters]
            for layer in draft.stack.layers:
                for name, node in layer.parameters.items():
                    if name not in (draft.known if layer.is_study else names):
                        if guess := near_miss(name, unset):
                            raise node.error(f"the equation has no parameter {name}. {guess}")
                        yield node.say(f"the parameter {name} is never used. Check its spelling.")
                for key, node in (layer.parameters | layer.settings).items():
                    if node.tight_commas and len(node.items()) % 2 == 0:
                        read = ", ".join(str(item.plain()) for item in node.items())
                        yield node.say(f"read as the list [{read}]. Decimals take a point.")
                    if key in layer.settings and key not in (*keys, "study", *names):
                        if key not in draft.study.key_names:
                            yield node.say("no study of this spec uses this key.")
                        elif not layer.is_study:
                            yield node.say(f"it has no effect here. Put it under `{draft.key}`.")


def _no_end_time(parameter: Node) -> str:
    """T may be a maturity or a temperature, so the spec has to say."""
    remedy = "Give each value a study with its own `T`, if it is the end time"
    if isinstance(parameter.value, str):
        remedy = f"Set `T: {parameter.value}` outside `parameters` too, if it is the end time"
    return (
        "T is a parameter here, and no end time is set, so the run ends at t = 1. "
        f"{remedy}. If it is not, set the end time that you mean there."
    )


def _file_name(text: str, node: Node) -> str:
    if len(text.encode(errors="replace")) > MOST_NAME_BYTES:
        raise node.error(f"the name has more than {MOST_NAME_BYTES} bytes. Shorten it.")
    return text
