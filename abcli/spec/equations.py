"""Reads `sde`, as a drift and a diffusion or as equations on paper."""

import functools
import math
import re
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

from abcli.errors import SettingError, near_miss
from abcli.expressions.differentials import join_terms, split_terms
from abcli.expressions.notation import to_ascii
from abcli.expressions.parser import NAME, RESERVED
from abcli.expressions.tree import Expression, Number, names_in, show
from abcli.keyed import Keyed
from abcli.model.catalogue import CATALOGUE, Entry
from abcli.model.domain import BEHAVIOURS, SIDES
from abcli.model.equation import CALCULI, MOST_MOTIONS, MOST_STATES
from abcli.model.simplex import Simplex
from abcli.spec import unsupported, values
from abcli.spec.correlation import read_correlation, with_matrix_from_file
from abcli.spec.events import WrittenEvent, WrittenJump, read_events, read_jumps, uses_of
from abcli.spec.keys import SDE_FIELDS
from abcli.spec.kinds import written as as_data
from abcli.spec.layers import Stack
from abcli.spec.nodes import Node, from_data, twice
from abcli.spec.overrides import merged
from abcli.spec.simplex import split_domain
from abcli.spec.yaml_reader import with_a_colon

T = TypeVar("T")
Pair = tuple[Expression, Expression]

_MOTION = re.compile(r"d[WB]\w*")
_WHOLE_LINE: Pair = Number(-math.inf), Number(math.inf)
ON_PAPER = "`dr: kappa*(theta - r) dt + sigma*sqrt(r) dW`"


@dataclass(frozen=True)
class State:
    name: str
    node: Node  # of its equation
    drift: Expression
    noises: Mapping[str, Expression]  # by motion
    ends: Pair = _WHOLE_LINE
    behaviours: tuple[str | None, str | None] = (None, None)
    exact: Expression | None = None
    jumps: Mapping[str, Expression] = field(default_factory=dict)  # by counting process


@dataclass(frozen=True)
class Written:
    """An equation in the user's names, before its parameters have values."""

    states: Sequence[State]
    motions: Sequence[str]
    correlation: Mapping[tuple[int, int], Expression]
    calculus: str
    fields: Mapping[str, Node]
    entry: Entry | None  # if it comes from the catalogue
    uses: Mapping[str, Node]  # each other name, and the first expression that uses it
    data: Mapping[str, Any]  # that reads back as the same
    jumps: Sequence[WrittenJump]
    events: Sequence[WrittenEvent]
    simplex: Simplex | None

    @property
    def names(self) -> list[str]:
        return [state.name for state in self.states]

    @property
    def on_paper(self) -> bool:
        return "drift" not in self.fields


def _fields(node: Node) -> dict[str, Node]:
    """A key that is d and a name, and no other key, is a state's equation."""
    entries = node.entries("an equation, such as " + ON_PAPER)
    known = {values.folded(name) for name in SDE_FIELDS}
    equations: dict[str, Node] = {}
    rest = {}
    for typed, child in entries.items():
        key = to_ascii(typed).removesuffix("(t)")
        has_terms = isinstance(child.value, str) and re.search(r"d[tWBN]", child.value)
        if not has_terms and (lacking := unsupported.of_word(key)):
            raise child.error(lacking)
        is_field = values.folded(key) in known or (not has_terms and near_miss(key, SDE_FIELDS))
        if is_field or not re.fullmatch(f"d{NAME}", key):
            rest[typed] = child
        elif key in equations:
            raise twice(equations[key], child, key)
        else:
            equations[key] = child
    return equations | values.fields(replace(node, value=rest), SDE_FIELDS)


@functools.lru_cache(maxsize=64)
def _entry_node(entry: Keyed[Entry], place: str) -> Node:
    return from_data({"sde": entry.value.sde}, place).entries("")["sde"]


def _chosen(stack: Stack) -> tuple[Node, Entry | None]:
    node, entry = stack.require("sde", "gbm"), None
    for change in stack.all("sde"):
        if isinstance(change.value, str):
            if re.search(r"\bdt\b", change.value):
                raise change.error(
                    with_a_colon(change.value)
                    or f"an equation goes on a line of its own below, as in {ON_PAPER}."
                )
            entry = CATALOGUE[values.choice(change, CATALOGUE, "in the catalogue")]
            node = _entry_node(Keyed(id(entry), entry), change.place)
        elif change.partial:
            stale = set(_fields(change)) - {"domain", "boundaries", "exact"}
            if entry and stale:  # the catalogue's solution is that of its own coefficients
                kept = {k: v for k, v in node.entries("").items() if k != "exact"}
                node = replace(node, value=kept)
            node = merged(node, change)
        else:
            node, entry = change, None
    return node, entry


def _ends(node: Node) -> Pair:
    if not isinstance(node.value, list) or len(node.value) != 2:
        raise node.error("expected two ends in square brackets. Write [0, 1] or [0, inf].")
    low, high = (values.expression(item, ["t"], infinite=True) for item in node.value)
    return low, high


def _behaviours(node: Node) -> tuple[str | None, str | None]:
    sides = values.fields(node, SIDES)
    lower, upper = (
        values.choice(sides[side], BEHAVIOURS, "a behaviour of an end") if side in sides else None
        for side in SIDES
    )
    return lower, upper


def _on_paper(
    equations: Mapping[str, Node], parameters: Collection[str], jumps: Collection[str]
) -> list[State]:
    names = [key[1:] for key in equations]
    if len(names) > MOST_STATES:
        raise list(equations.values())[MOST_STATES].error(
            f"the system has {len(names)} states, and the limit is {MOST_STATES}. Reduce it."
        )

    def is_differential(name: str) -> bool:
        is_motion = _MOTION.fullmatch(name) and name not in equations and name not in names
        is_jump = name[0] == "d" and name[1:] in jumps if name else False
        return name == "dt" or is_jump or bool(is_motion and name not in parameters)

    states = []
    for name, node in zip(names, equations.values(), strict=True):
        if name == "t":
            raise node.error("the step does not belong under `sde`. Remove its indentation.")
        if name in RESERVED - {"x"}:
            raise node.error(f"{name} has a meaning of its own. Give the state another name.")
        joins = lambda token: is_differential(token) or token in equations  # noqa: E731
        tree = values.expression(node, [*names, "t"], joins=joins)
        if own := [n for n in names_in(tree) if n in equations and n not in {*parameters, *names}]:
            raise node.error(
                f"{own[0]} is the change of the state {own[0][1:]}, and so no motion. Write its "
                "terms out, or give the motion another name, such as dW1."
            )
        with node.blamed():
            terms = split_terms(tree, is_differential)
        drift = terms.pop("dt", Number(0.0))
        own_jumps = {jump: terms.pop(f"d{jump}") for jump in jumps if f"d{jump}" in terms}
        noises = {key[1:]: g for key, g in terms.items()}
        states.append(State(name, node, drift, noises, jumps=own_jumps))
    return states


def _coefficients(node: Node, fields: Mapping[str, Node]) -> State:
    for required in ("drift", "diffusion", "domain"):
        if required not in fields:
            raise node.error(
                f"`{required}` is missing. An equation has drift, diffusion and domain, or is "
                f"written as on paper: {ON_PAPER}."
            )
    drift, diffusion = (values.expression(fields[k], ["x", "t"]) for k in ("drift", "diffusion"))
    return State("x", fields["drift"], drift, {"W": diffusion})


def _jump_uses(states: Sequence[State], jumps: Sequence[WrittenJump]) -> dict[str, Node]:
    """Return the parameters in the terms of jumps. A size has a meaning in those of its own."""
    sizes, variables = {jump.name: jump.sizes for jump in jumps}, {"t", *(s.name for s in states)}
    return {
        name: state.node
        for state in states
        for jump, tree in state.jumps.items()
        for name in names_in(tree)
        if name not in variables and name not in sizes[jump]
    }


def _refuse_stray_sizes(uses: Mapping[str, Node], jumps: Sequence[WrittenJump]) -> None:
    for jump in jumps:
        for name in (name for name in jump.sizes if name in uses):
            raise uses[name].error(
                f"{name} is drawn at each jump of {jump.name}, so it has a value only in a term "
                f"with d{jump.name}. Use its mean, or another parameter."
            )


def _data(states: Sequence[State], on_paper: bool, simplex: Simplex | None) -> dict[str, Any]:
    def by_state(read: Callable[[State], T]) -> T | dict[str, T]:
        found = {state.name: value for state in states if (value := read(state))}
        return found if len(states) > 1 else read(states[0])

    data: dict[str, Any] = {
        f"d{state.name}": join_terms(state.drift, state.noises, jumps=state.jumps)
        for state in states
    }
    if not on_paper:
        data = {"drift": show(states[0].drift), "diffusion": show(states[0].noises["W"])}
    data["domain"] = by_state(lambda state: list(map(as_data, state.ends)))
    if simplex:
        members = [states[v].name for v in simplex.states]
        others = {name: own for name, own in data["domain"].items() if name not in members}
        total = {} if simplex.total == Number(1.0) else {"total": as_data(simplex.total)}
        data["domain"] = {"simplex": members, **total, **others}
    data["exact"] = by_state(lambda state: state.exact and show(state.exact))
    data["boundaries"] = by_state(
        lambda state: {side: own for side, own in zip(SIDES, state.behaviours, strict=True) if own}
    )
    return {key: value for key, value in data.items() if value}


def read_equation(stack: Stack) -> Written:
    node, entry = _chosen(stack)
    node = with_matrix_from_file(node)
    declared = {*stack.parameters, *(name for layer in stack.layers for name in layer.loose)}
    return _read(Keyed((node.content, id(entry)), (node, entry)), frozenset(declared))


@functools.lru_cache(maxsize=64)  # a loop from Python reads the same equation again and again
def _read(chosen: Keyed[tuple[Node, Entry | None]], declared: frozenset[str]) -> Written:
    node, entry = chosen.value
    fields = _fields(node)
    equations = {key: child for key, child in fields.items() if key not in SDE_FIELDS}
    if equations and (other := fields.get("drift") or fields.get("diffusion")):
        raise other.error(f"`{next(iter(equations))}` gives the equation too. Keep one form.")
    if "jumps" in fields and not equations:
        raise fields["jumps"].error(
            "jumps need the equation as on paper. Write it as in `dx: -x dt + dW + 0.5 dN`."
        )
    names = [key[1:] for key in equations] or ["x"]
    jumps = read_jumps(fields.get("jumps"), names, declared)
    counters = [jump.name for jump in jumps]
    events = read_events(fields.get("events"), names, counters)
    if "exact" in fields and (jumps or events):
        raise fields["exact"].error("no formula in W follows jumps or events. Remove it.")
    states = (
        _on_paper(equations, declared, counters) if equations else [_coefficients(node, fields)]
    )
    # In the order of their names, so that the order of the terms changes no path.
    named = {motion for state in states for motion in state.noises}
    motions = sorted(named or {"W"}, key=lambda motion: (len(motion), motion))
    if len(motions) > MOST_MOTIONS:
        raise node.error(
            f"it has {len(motions)} motions, and the limit is {MOST_MOTIONS}. Merge some."
        )

    simplex, intervals = split_domain(fields.get("domain"), names)
    domains, sides = (
        values.for_every_state(own, names, keys) or values.by_state(own, names)
        for own, keys in ((intervals, ()), (fields.get("boundaries"), SIDES))
    )
    exacts = values.by_state(fields.get("exact"), names)
    if simplex:
        for v in simplex.states:
            states[v] = replace(states[v], ends=(Number(0.0), simplex.total))
    if exacts and (unsolved := [name for name in names if name not in exacts]):
        raise fields["exact"].error(
            f"{unsolved[0]} has no solution here. Give one for every state."
        )
    starts = [f"{name}0" for name in names] + ["x0"] * (len(names) == 1)
    uses: dict[str, Node] = {}
    for k, state in enumerate(states):
        name, source = state.name, fields.get("diffusion", state.node)
        state = states[k] = replace(
            state,
            ends=_ends(domains[name]) if name in domains else state.ends,
            behaviours=_behaviours(sides[name]) if name in sides else state.behaviours,
            exact=values.expression(exacts[name], [*starts, "t"]) if exacts else None,
        )
        for where, trees, variables in (
            (state.node, [state.drift], names),
            (source, state.noises.values(), names),
            (exacts.get(name), filter(None, [state.exact]), [*starts, *motions]),
            (domains.get(name, fields.get("domain")), state.ends, []),
        ):
            if where:
                uses = (
                    dict.fromkeys(
                        (n for n in names_in(*trees) if n not in (*variables, "t")), where
                    )
                    | uses
                )
    uses = _jump_uses(states, jumps) | uses_of([*jumps, *events], names) | uses
    _refuse_stray_sizes(uses, jumps)
    correlation = (
        read_correlation(fields["correlation"], motions, names) if "correlation" in fields else {}
    )
    if correlation:
        uses = dict.fromkeys(names_in(*correlation.values()), fields["correlation"]) | uses
    for name, where in uses.items():
        if name in names:
            raise where.error(
                f"the state {name} has no meaning here. Use t, numbers and parameters."
            )
        # Below the spec, the only motion of an only state is W, whatever it is called here.
        if exacts and (name in motions or (name == "W" and len(motions) == len(names) == 1)):
            raise where.error(
                f"{name} is the Brownian motion in `exact`. Give the parameter another name."
            )

    calculus = "ito"
    if "calculus" in fields:
        calculus = values.choice(
            fields["calculus"], CALCULI, "a calculus", {"itô": "ito", "itō": "ito"}
        )
    data = _data(states, bool(equations), simplex)
    data |= {"jumps": {own.name: own.data for own in jumps}} if jumps else {}
    data |= {"events": {own.event.name: own.data(names) for own in events}} if events else {}
    if correlation:
        data["correlation"] = {
            f"{motions[j]} {motions[k]}": as_data(tree) for (j, k), tree in correlation.items()
        }
    data["calculus"] = calculus
    return Written(
        states, motions, correlation, calculus, fields, entry, uses, data, jumps, events, simplex
    )


@contextmanager
def located(stack: Stack, written: Written) -> Iterator[None]:
    """Give a SettingError the place of the setting that it blames."""
    try:
        yield
    except SettingError as error:
        node = written.fields.get(error.key.removeprefix("sde."))
        keys = ("d", "barrier") if error.key == "d" else (error.key,)
        if node is None and (found := stack.nearest(*keys) or stack.nearest("dt")):
            node = found[1]
        raise (node or stack.home).error(str(error)) from None
