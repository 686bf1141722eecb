"""Reads one study's settings."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from abcli.expressions.tree import Expression
from abcli.lab.advice import recommend_for_all
from abcli.lab.settings import Offset, Settings, Start
from abcli.lab.study import Study
from abcli.schemes import SCHEMES
from abcli.spec import grid, values
from abcli.spec.keys import COMMON, NORMS
from abcli.spec.layers import Stack
from abcli.spec.models import Written, check_start, read_equation, read_models, read_start, uses_in
from abcli.spec.nodes import Node
from abcli.spec.published import read_published

MOST_SAMPLES = 4_000_000_000  # path numbers have 32 bits
_MOST_FORMULAS = 20


def _first_path(node: Node) -> int | None:
    return None if values.folded(node.text()) == "leaving" else values.integer(node, 0, 10**8)


# Keys that need nothing but their own node: the field of Settings, and the reader.
_OPTIONS: dict[str, tuple[str, Callable[[Node], Any]]] = {
    "p": ("powers", lambda node: tuple(values.several(node, values.within(1, 64), 10))),
    "norm": ("norm", lambda node: values.choice(node, NORMS, "a norm")),
    "path": ("first_path", _first_path),
    "save_every": ("save_every", lambda node: values.integer(node, 1, grid.MOST_STEPS)),
    "regulators": ("regulators", values.flag),
    "times": ("times", lambda node: tuple(values.several(node, values.number, 2000))),
    "quantiles": ("quantiles", lambda node: tuple(values.several(node, values.within(0.01, 0.99)))),
    "epsilon": ("epsilon", values.within(0, 0.5)),
    "target": ("target", values.positive),
}


@dataclass(frozen=True)
class Draft:
    """A study with its expressions read, so that its parameters are known."""

    key: str
    study: Study
    stack: Stack
    written: Written
    start: Start | None
    formulas: dict[str, Any]  # fields of Settings
    uses: dict[str, Node]

    @classmethod
    def read(cls, key: str, study: Study, stack: Stack) -> "Draft":
        written = read_equation(stack)
        uses = dict(written.uses)

        def formula(node: Node, *variables: str) -> Expression:
            tree = values.expression(node, variables)
            for name, use in uses_in(node, tree, variables).items():
                uses.setdefault(name, use)
            return tree

        def own(name: str) -> Node | None:
            return stack.get(name) if name in study.keys else None

        formulas: dict[str, Any] = {}
        if node := own("observable"):
            formulas["observable"] = formula(node, "x", "t")
        if node := own("observables"):
            entries = node.entries('names with expressions, such as {call: "max(x - 1, 0)"}')
            if len(entries) > _MOST_FORMULAS:
                raise node.error(f"the limit is {_MOST_FORMULAS} observables. Split the study.")
            formulas["observables"] = {name: formula(n, "x", "t") for name, n in entries.items()}
        if node := own("first_passage"):
            formulas["levels"] = tuple(values.several(node, formula, _MOST_FORMULAS))
        start = None
        if node := _start_node(stack, written):
            start = read_start(node, written.equation)
            uses = uses_in(node, start.low, ()) | uses_in(node, start.high, ()) | uses
        return cls(key, study, stack.settled(uses), written, start, formulas, uses)

    def check_own_keys(self) -> None:
        for layer in self.stack.layers:
            for key, node in layer.settings.items():
                if layer.is_study and key not in ("study", *COMMON, *self.study.keys):
                    raise node.error(
                        f"a {self.study.name} study takes no `{key}`. Remove it; "
                        f"this kind's own keys are {', '.join(self.study.keys)}."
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
    equation, end_time, dt_node = (
        models[0].equation,
        read_end_time(stack),
        stack.require("dt", "0.01"),
    )
    steps, offsets = grid.read_steps(dt_node, end_time, notes), _offsets(draft)

    options = dict(draft.formulas)
    for key in study.keys:
        if key in _OPTIONS and (node := stack.get(key)):
            field, read = _OPTIONS[key]
            options[field] = read(node)
    if "published" in study.keys and (node := stack.get("published")):
        options["published"] = read_published(node, equation.parameters)
    if "reference" in study.keys:
        offset = offsets[0] if len(study.exponents) == 1 else Offset()
        options["reference"] = grid.read_reference(
            stack.get("reference"), dt_node, equation, steps, end_time, offset, notes
        )
    if not options.get("reference"):
        grid.check_common_grid(dt_node, steps, end_time)
    samples, seed_node = _samples(draft), stack.get("seed")
    seed = values.integer(seed_node, 0, 2**64 - 1) if seed_node else 0

    if node := stack.get("schemes"):
        schemes = values.several(node, grid.read_scheme)
    elif study.schemes:
        schemes = [SCHEMES[scheme] for scheme in study.schemes]
    else:
        scheme, reason = recommend_for_all(models, end_time)
        schemes = [scheme]
        notes.append(
            f"{name}: {draft.key} uses {scheme.name}, as `abcli check` recommends: {reason}."
        )
    fixed = (draft.start, end_time, steps, offsets, tuple(schemes), samples, seed)
    return Settings(name, draft.key, models, *fixed, **options)
