"""Reads one study's settings."""

from dataclasses import dataclass
from typing import Any

from abcli.lab.advice import recommend_for_all
from abcli.lab.settings import Offset, Settings, Start
from abcli.lab.shared_keys import REFERENCE
from abcli.lab.study import Study
from abcli.schemes import SCHEMES
from abcli.spec import grid, kinds, values
from abcli.spec.keys import COMMON
from abcli.spec.layers import Stack
from abcli.spec.models import Written, check_start, read_equation, read_models, read_start
from abcli.spec.nodes import Node
from abcli.spec.values import uses_in

MOST_SAMPLES = 4_000_000_000  # path numbers have 32 bits


@dataclass(frozen=True)
class Draft:
    """A study with its expressions read, so that its parameters are known."""

    key: str
    study: Study
    stack: Stack
    written: Written
    start: Start | None
    formulas: dict[str, Any]  # the values of the keys that hold them
    uses: dict[str, Node]

    @classmethod
    def read(cls, key: str, study: Study, stack: Stack) -> "Draft":
        written = read_equation(stack)
        uses = dict(written.uses)
        given = stack.settled(uses)
        formulas = {
            own.name: kinds.Reader(uses).read(own.kind, node)
            for own in study.keys
            if kinds.holds_formulas(own.kind) and (node := given.get(own.name))
        }
        start = None
        if node := _start_node(stack, written):
            start = read_start(node, written.equation)
            uses = uses_in(node, start.low, ()) | uses_in(node, start.high, ()) | uses
        return cls(key, study, stack.settled(uses), written, start, formulas, uses)

    def check_own_keys(self) -> None:
        for layer in self.stack.layers:
            for key, node in layer.settings.items():
                if layer.is_study and key not in ("study", *COMMON, *self.study.key_names):
                    raise node.error(
                        f"a {self.study.name} study takes no `{key}`. Remove it; "
                        f"this kind's own keys are {', '.join(self.study.key_names)}."
                    )


def _start_node(stack: Stack, written: Written) -> Node | None:
    if (node := stack.get("x0")) is None and written.entry:
        return Node(str(written.entry.x0), stack.home.source, stack.home.line, "x0")
    return node


def read_end_time(stack: Stack) -> float:
    node = stack.get("T")
    return values.within(1e-100, 1e100)(node) if node and values.positive(node) else 1.0


def _offsets(draft: Draft) -> tuple[Offset, ...]:
    defaults = tuple(Offset(d) for d in draft.study.exponents)
    if (found := draft.stack.nearest("d", "barrier")) is None:
        return defaults
    key, node = found
    numbers = values.several(node, values.positive)
    if len(numbers) > 1 and len(defaults) == 1:
        raise node.error(f"only a barrier study takes a list here. Give `{draft.key}` one value.")
    if len(numbers) == 1 and len(defaults) > 1 and draft.stack.layers[0].settings.get(key) is node:
        return defaults  # a single value at the top is meant for the other studies
    return tuple(Offset(d=n) if key == "d" else Offset(barrier=n) for n in numbers)


def _samples(draft: Draft) -> int:
    node = draft.stack.get("samples")
    # A count meant for the estimates must not turn one picture of a path into thousands.
    asked = any(layer.is_study and "samples" in layer.settings for layer in draft.stack.layers)
    count = values.integer(node, 1, MOST_SAMPLES) if node else draft.study.samples
    return count if asked or draft.study.samples > 1 else 1


def read_settings(draft: Draft, name: str, notes: list[str]) -> Settings:
    stack, study = draft.stack, draft.study
    models = read_models(stack, draft.written, draft.uses)
    start_node = _start_node(stack, draft.written) or stack.require("x0", "0.5")
    assert draft.start is not None
    for model in models:
        check_start(start_node, draft.start, model, draft.written)
    end_time, offsets = read_end_time(stack), _offsets(draft)
    steps: tuple[int, ...]
    left_open = {"schemes"} if stack.get("schemes") is None else set()
    left_open |= {"barrier"} if stack.nearest("d", "barrier") is None else set()
    dt_node = stack.get("dt") or (stack.home if study.chooses_step else stack.require("dt", "0.01"))
    if dt_node is stack.home or str(dt_node.value).casefold() == "auto":
        if not study.chooses_step:
            raise dt_node.error(f"a {study.name} study does not choose its step. Give it a `dt`.")
        left_open, steps = left_open | {"dt"}, (1,)
    else:
        steps = grid.read_steps(dt_node, end_time, notes)

    own = dict(draft.formulas)
    for key in study.keys:
        if key is REFERENCE:
            offset = offsets[0] if len(study.exponents) == 1 else Offset()
            own[key.name] = grid.read_reference(
                stack.get(key.name), dt_node, models, draft.start, steps, end_time, offset, notes
            )
        elif not kinds.holds_formulas(key.kind) and (node := stack.get(key.name)):
            own[key.name] = kinds.Reader(draft.uses).read(key.kind, node)
    if not own.get(REFERENCE.name):
        grid.check_common_grid(dt_node, steps, end_time)
    samples, seed_node = _samples(draft), stack.get("seed")
    seed = values.integer(seed_node, 0, 2**64 - 1) if seed_node else 0

    if node := stack.get("schemes"):
        schemes = values.several(node, grid.read_scheme)
    elif study.schemes:
        schemes = [SCHEMES[scheme] for scheme in study.schemes]
    else:
        scheme, reason = recommend_for_all(
            models, end_time, "never" if "dt" in left_open else "roughness"
        )
        schemes = [scheme]
        if scheme.name != "te":  # which must first pass the check
            notes.append(f"{name}: {draft.key} starts with {scheme.name}: {reason}.")
    fixed = (draft.start, end_time, steps, offsets, tuple(schemes), samples, seed)
    return Settings(name, draft.key, models, *fixed, own, frozenset(left_open))
