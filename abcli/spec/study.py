"""Reads one study's settings."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from abcli.diagnosis.advice import recommend_for_all
from abcli.diagnosis.form import is_scalar
from abcli.diagnosis.objections import objection
from abcli.diagnosis.reference_choice import offset_beside_events
from abcli.errors import a_few, quoted
from abcli.execution.job import NOISE_WORK
from abcli.expressions.notation import to_ascii
from abcli.expressions.tree import Expression
from abcli.model.sde import Model
from abcli.problem.settings import Offset, Settings, Start
from abcli.problem.shared_keys import REFERENCE
from abcli.schemes import SCHEMES
from abcli.spec import grid, kinds, values
from abcli.spec.data import with_data
from abcli.spec.dates import Calendar
from abcli.spec.equations import Written, read_equation
from abcli.spec.events import check_counts
from abcli.spec.keys import COMMON
from abcli.spec.layers import Stack
from abcli.spec.models import read_models
from abcli.spec.nodes import Node
from abcli.spec.parameters import Defined
from abcli.spec.schemes import definitions, read_scheme, typed_schemes
from abcli.spec.starts import Starts, check_start, missing_start, read_starts, start_names
from abcli.spec.typed_schemes import Definitions
from abcli.studies.fit import DATA
from abcli.studies.study import Study

MOST_DEFINED = 200
MOST_SAMPLES = 4_000_000_000  # path numbers have 32 bits


@dataclass(frozen=True)
class Draft:
    """A study with its expressions read, so that its parameters are known."""

    key: str
    study: Study[Any]
    stack: Stack
    written: Written
    starts: Starts
    formulas: dict[str, Any]  # the values of the keys that hold them, and any data
    defined: Defined
    uses: dict[str, Node]
    schemes: Definitions  # those that are typed in the spec
    calendar: Calendar

    @classmethod
    def read(cls, key: str, study: Study[Any], stack: Stack, own_keys: bool = True) -> "Draft":
        """Without `own_keys`, it has only what the equation and its start use."""
        written, data, more = read_equation(stack), None, dict[str, Node]()
        if own_keys and DATA in study.keys:
            stack, data, more = with_data(stack, written)
        uses, defined, extra = (
            {**more, **written.uses},
            Defined(),
            [*start_names(written), *written.names * written.on_paper],
        )
        given = stack.settled([*uses, *extra])
        reader = kinds.Reader(uses, written.names)
        formulas = {
            own.name: reader.read(own.kind, node)
            for own in study.keys
            if own_keys and kinds.holds_formulas(own.kind) and (node := given.get(own.name))
        }
        formulas |= {DATA.name: data} if data else {}
        check_counts(reader.formulas, written.jumps, written.events)
        calendar = _calendar(stack.settled([*uses, *extra]), written, reader.formulas)
        uses |= {name: node for name, node in calendar.uses.items() if name not in uses}
        schemes, seen = definitions(given, written.names), set[str]()
        nodes = (given.get(key) for key in ("schemes", *{REFERENCE.name} & {*study.key_names}))
        typed = [
            own for node in nodes if node for own in typed_schemes(node, written.names, schemes)
        ]
        for name, node in (pair for own in typed for pair in own.names.items()):
            is_given = name in ("T", *stack.settled([*uses, *extra, name]).parameters)
            if own_keys and is_given and name not in written.names:
                uses.setdefault(name, node)
        while True:  # a definition may bring further names, each of which may be a key of its own
            given = stack.settled([*uses, *extra])
            parameters, starts = given.parameters, read_starts(given, written, uses)
            uses = starts.uses | uses
            if not (new := [name for name in uses if name not in seen]):
                break
            if any(name not in parameters for name in new):
                parameters = stack.settled([*uses, *extra]).parameters
            for name in new:
                for other in (
                    defined.read(name, parameters[name], written.names)
                    if name in parameters
                    else ()
                ):
                    uses.setdefault(other, parameters[name])
            seen.update(new)
            if len(defined.nodes) > MOST_DEFINED:
                raise stack.home.error(
                    f"it has more than {MOST_DEFINED} definitions, tables and laws. Merge some."
                )
        for name in written.names:
            if name in parameters and name in start_names(written):
                raise parameters[name].error(
                    f"{name} is both a state and the start of {name[:-1]}. Give the starts under "
                    f"`x0`, as {{{name[:-1]}: 0.5}}."
                )
            if name in parameters:
                raise parameters[name].error(
                    f"{name} is both a state and a parameter. Rename one, or write `{name}0` for "
                    "its start."
                )
        for own in typed * own_keys:
            own.check([*uses, *written.names], written.motions)
        draft = cls(key, study, given, written, starts, formulas, defined, uses, schemes, calendar)
        draft._refuse_calls()
        return draft

    @property
    def known(self) -> list[str]:
        """The names that it takes a value for."""
        return [*self.uses, *start_names(self.written)]

    def models(self) -> tuple[tuple[Model, ...], Start | None]:
        return read_models(
            self.stack, self.written, self.uses, self.defined, self.starts, self.calendar
        )

    def _refuse_calls(self) -> None:
        """k(t) for a constant k is more likely a product than a slip."""
        varying = {*self.defined.formulas, *self.defined.tables, *self.written.names}
        sources = {id(n): n for n in (*self.uses.values(), *self.written.fields.values())}
        for node in sources.values():
            for name in re.findall(r"(\w+)\s*\(\s*t\s*\)", to_ascii(str(node.plain()))):
                if name in self.uses and name not in varying:
                    raise node.error(
                        f"{quoted(name)} is not a function. For a product, write {name} * (t). "
                        "For a function of t, give it a definition or a table under `parameters`."
                    )

    def check_own_keys(self) -> None:
        for layer in self.stack.layers:
            for key, node in layer.settings.items():
                if layer.is_study and key in self.study.chooses:
                    aim = ", to meet `tolerance`" * ("tolerance" in self.study.key_names)
                    raise node.error(f"this study chooses `{key}` itself{aim}. Remove it.")
                if layer.is_study and key not in ("study", *COMMON, *self.study.key_names):
                    raise node.error(
                        f"a {self.study.name} study takes no `{key}`. Remove it; "
                        f"this kind's own keys are {a_few(self.study.key_names)}."
                    )


def _calendar(
    stack: Stack, written: Written, formulas: Sequence[tuple[Node, Expression]]
) -> Calendar:
    declared = {*stack.parameters, *(name for layer in stack.layers for name in layer.loose)}
    calendar = Calendar(stack.get("dates"), [own.at for own in written.events], formulas, declared)
    for name in (name for name in written.names if name in calendar.uses):
        raise calendar.uses[name].error(
            f"a date cannot depend on the state {name}. For a time that does, use `when`."
        )
    return calendar


def _offsets(draft: Draft) -> tuple[Offset, ...]:
    defaults = tuple(
        Offset(d, usual=len(draft.study.exponents) == 1) for d in draft.study.exponents
    )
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
    models, start = draft.models()
    if start is None:
        raise missing_start(stack, draft.written, draft.starts)
    is_series = DATA.name in draft.formulas and draft.formulas[DATA.name].kind == "series"
    for model in () if is_series else models:  # the start of a series is checked with its rows
        check_start(draft.starts, start, model, draft.written, notes)
    end_time, offsets = models[0].equation.duration, _offsets(draft)
    steps: tuple[int, ...]
    left_open = {"schemes"} if stack.get("schemes") is None else set()
    left_open |= {"barrier"} if stack.nearest("d", "barrier") is None else set()
    dt_node = stack.get("dt") or (stack.home if study.chooses_step else stack.require("dt", "0.01"))
    if "dt" in study.chooses or dt_node is stack.home or str(dt_node.value).casefold() == "auto":
        if not study.chooses_step:
            raise dt_node.error(f"a {study.name} study does not choose its step. Give it a `dt`.")
        left_open, steps = left_open | {"dt"}, (1,)
    else:
        steps = grid.read_steps(dt_node, end_time, notes)

    own = dict(draft.formulas)
    for key in study.keys:
        if key is REFERENCE:
            offset = offsets[0] if len(study.exponents) == 1 else Offset(usual=True)
            own[key.name] = grid.read_reference(
                stack.get(key.name), dt_node, models, start, steps, draft.schemes, offset, notes
            )
        elif key.name not in own and (node := stack.get(key.name, key.inherited)):
            reader = kinds.Reader(draft.uses, draft.written.names, draft.schemes)
            own[key.name] = reader.read(key.kind, node)
    if not own.get(REFERENCE.name):
        grid.check_common_grid(dt_node, steps, end_time)
    elif len(study.exponents) == 1 and grid.leaves_scheme_open(stack.get(REFERENCE.name)):
        left_open |= {"reference"}
    samples, seed_node = _samples(draft), stack.get("seed")
    seed = values.integer(seed_node, 0, 2**64 - 1) if seed_node else 0

    on_the_scheme = []
    if node := stack.get("schemes"):
        schemes = values.several(node, lambda item: read_scheme(item, models, draft.schemes))
    elif study.schemes:
        # The damped schemes are the paper's baselines, and it treats one state.
        usual = (SCHEMES[name] for name in study.schemes)
        usual = (own for own in usual if is_scalar(models[0].equation) or not own.damping)
        schemes = [own for own in usual if not objection(own, models)]
    else:
        scheme, reason = recommend_for_all(
            models, end_time, "never" if "dt" in left_open else "roughness"
        )
        schemes = [scheme]
        if scheme.name != "te":  # which must first pass the check
            on_the_scheme = [f"{name}: {draft.key} starts with {scheme.name}: {reason}."]
    generator = study.generator
    if node := stack.get("generator"):
        generator = values.choice(node, NOISE_WORK, "a generator")
    offsets = tuple(rule.of(*schemes) for rule in offsets)
    is_open = {"schemes", "barrier"} <= left_open and "dt" not in left_open and not study.schemes
    if is_open and models[0].equation.has_events:
        offsets = tuple(
            offset_beside_events(rule, end_time / steps[0], models, start) for rule in offsets
        )
    fixed = (start, end_time, steps, offsets, tuple(schemes), samples, seed)
    settings = Settings(name, draft.key, models, *fixed, own, generator, frozenset(left_open))
    notes += on_the_scheme * study.shows_scheme(settings)
    return grid.with_first_reference(settings, stack.get(REFERENCE.name) or dt_node, notes)
