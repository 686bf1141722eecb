"""Readers for single values: numbers, names and expressions."""

import functools
import math
import re
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import TypeVar

from abcli.errors import SpecError, a_few, quoted, suggest
from abcli.expressions.formula import Formula
from abcli.expressions.notation import to_ascii
from abcli.expressions.parser import NAME, RESERVED, parse
from abcli.expressions.tree import (
    PREVIOUS,
    Call,
    Expression,
    Name,
    Number,
    evaluate,
    extremes_in,
    fold,
    is_dated,
    is_of_the_path,
    names_in,
    path_functions_in,
)
from abcli.spec import unsupported
from abcli.spec.nodes import Node, twice

T = TypeVar("T")

_MOST_PATH_FUNCTIONS = 32
VARIABLES = ("x", "t", "x0")


@functools.lru_cache(maxsize=1024)
def folded(name: str) -> str:
    """A name with letter case, and the choice of space, hyphen or underscore, taken out."""
    bare = re.sub(r"[-_ ]+", "", to_ascii(name).casefold())
    return "dt" if bare == "deltat" else bare


def choice(node: Node, known: Collection[str], what: str, aliases: Mapping[str, str] = {}) -> str:
    text = node.text(f"one of {a_few(known)}")
    by_folded = {folded(name): name for name in known} | dict(aliases)
    if folded(text) not in by_folded:
        if lacking := unsupported.of_word(text):
            raise node.error(lacking)
        hint = "Write a list as [a, b]." if "," in text else suggest(text, known)
        raise node.error(f"{quoted(text)} is not {what}. {hint}")
    return by_folded[folded(text)]


def fields(node: Node, known: Collection[str]) -> dict[str, Node]:
    """A mapping whose keys must be among `known`."""
    found: dict[str, Node] = {}
    for typed, child in node.entries(f"a mapping of {a_few(known)}").items():
        name = choice(Node(typed, child.source, child.line, child.key), known, "a key here")
        if name in found:
            raise twice(found[name], child, name)
        found[name] = child
    return found


def by_state(node: Node | None, states: Sequence[str], alone: bool = True) -> dict[str, Node]:
    """Return a mapping by state. With one state, its value may stand `alone`."""
    if node is None:
        return {}
    keyed = isinstance(node.value, dict) and any(to_ascii(key) in states for key in node.value)
    if len(states) == 1 and alone and not keyed:
        return {states[0]: node}
    found = {}
    for typed, child in node.entries(f"a mapping by state, such as {{{states[0]}: …}}").items():
        if to_ascii(typed) not in states:
            raise child.error(f"{quoted(typed)} is not a state. {suggest(typed, states)}")
        found[to_ascii(typed)] = child
    return found


def for_every_state(
    node: Node | None, states: Sequence[str], own_keys: Collection[str] = ()
) -> dict[str, Node] | None:
    """Return one value for each state, if it is no mapping or has only its `own_keys`."""
    if node is None or node.is_empty or node.value == {}:
        return None
    keys = node.value if isinstance(node.value, dict) else ()
    is_shared = all(folded(key) in own_keys and to_ascii(key) not in states for key in keys)
    return dict.fromkeys(states, node) if is_shared else None


def flag(node: Node) -> bool:
    aliases = {"yes": "true", "on": "true", "no": "false", "off": "false"}
    return choice(node, ("true", "false"), "true or false", aliases) == "true"


def misplaced(node: Node, function: Call) -> SpecError:
    name = getattr(function.operation, "kind", function.operation)
    return node.error(f"{name}() is a function of the path. Use it under `observables`.")


def _has_stray_previous(tree: Expression) -> bool:
    """Say whether `previous` stands anywhere but directly within a formula over dates."""

    def visit(node: Expression, below: list[tuple[bool, bool]]) -> tuple[bool, bool]:
        is_open, is_stray = (any(own[k] for own in below) for k in (0, 1))
        if not isinstance(node, Call) or not is_of_the_path(node.operation):
            return is_open, is_stray
        if node.operation == PREVIOUS:
            return True, is_stray
        return False, is_stray or (is_open and not is_dated(node.operation))

    return any(fold(tree, visit))


def _check_path_functions(node: Node, tree: Expression, states: Collection[str]) -> None:
    for function in extremes_in(tree):
        (argument,) = function.arguments
        if not (isinstance(argument, Name) and argument.name in states):
            raise node.error(
                f"{function.operation}() takes the name of a state alone. Put the rest outside it."
            )
    if _has_stray_previous(tree):
        raise node.error(
            "previous() has a meaning only in a formula over dates. Write it as in "
            "sum(S/previous(S), monthly)."
        )
    if len({Formula.of(own) for own in path_functions_in(tree)}) > _MOST_PATH_FUNCTIONS:
        raise node.error(
            f"it has more than {_MOST_PATH_FUNCTIONS} functions of the path. Simplify it."
        )


def expression(
    node: Node,
    variables: Collection[str] = (),
    infinite: bool = False,
    joins: Callable[[str], bool] = lambda _: False,
    of_path: bool = False,
) -> Expression:
    """Any name that is not among `variables` is a parameter."""
    text = node.text("a number or an expression")
    states = tuple(name for name in variables if name != "t")
    try:
        tree = parse(text, joins, states=states * of_path)
    except SpecError as error:
        raise node.error(unsupported.in_formula(text, states) or str(error)) from None
    for name in names_in(tree):
        if name in VARIABLES and name not in variables:
            allowed = ", ".join((*variables, "numbers"))
            raise node.error(f"{name} has no meaning here. Use {allowed} and parameters.")
    if (functions := path_functions_in(tree)) and not of_path:
        raise misplaced(node, functions[-1])
    _check_path_functions(node, tree, states)
    if not infinite and fold(tree, lambda n, below: any(below) or n == Number(math.inf)):
        raise node.error("only an end of the domain can be infinite. Give a finite value.")
    return tree


def uses_in(node: Node, tree: Expression, variables: Collection[str]) -> dict[str, Node]:
    return {name: node for name in names_in(tree) if name not in variables}


def number(node: Node) -> float:
    tree = expression(node)
    if names_in(tree):
        raise node.error(
            f"{quoted(node.text())} is not a number. Write one such as 0.01, 1e-7, 1/252 or 2^-9."
        )
    return float(evaluate(tree, {})) + 0.0  # never -0.0


def number_or_infinity(node: Node) -> float:
    is_infinite = re.fullmatch(r"([-+−]?)\.?(inf|infinity|∞)", node.text().casefold())
    return number(node) if not is_infinite else math.inf if is_infinite[1] in "+" else -math.inf


def positive(node: Node) -> float:
    value = number(node)
    if value <= 0:
        raise node.error(f"{value:g} is not positive. Give a number above 0.")
    return value


def within(low: float, high: float) -> Callable[[Node], float]:
    def read(node: Node) -> float:
        value = number(node)
        if not low <= value <= high:
            raise node.error(f"{value:g} is out of range. Give a number from {low:g} to {high:g}.")
        return value

    return read


def integer(node: Node, least: int, most: int) -> int:
    text = node.text("a whole number")
    if re.fullmatch(r"[1-9]\d{0,2}(\.\d{3})+", text):
        raise node.error(f"{quoted(text)} is ambiguous. Write thousands with no mark.")
    # Not through a float, which would round a long seed.
    exact = re.fullmatch(r"\+?[0-9][0-9_]{0,40}", text)
    value = int(text.replace("_", "")) if exact else number(node)
    if value != int(value):
        raise node.error(f"{value:g} is not a whole number. Round it.")
    if not least <= value <= most:
        raise node.error(f"{quoted(text)} is out of range. Give {least:,} to {most:,}.")
    if not exact and value > 2**53:
        raise node.error(f"{quoted(text)} would be rounded. Write it out in digits.")
    return int(value)


def several(node: Node, read: Callable[[Node], T], most: int = 50) -> list[T]:
    """One value, or a list without repeats."""
    items = node.items()
    if len(items) > most:
        raise node.error(
            f"the list has {len(items):,} values, and the limit is {most:,}. Shorten it."
        )
    values: dict[T, None] = {}
    for item in items:
        if (value := read(item)) in values:
            raise item.error(f"{quoted(str(item.plain()))} repeats an earlier value. Keep one.")
        values[value] = None
    return list(values)


def parameter_name(typed: str, node: Node) -> str:
    name = to_ascii(typed)
    if name in RESERVED or name.casefold() in ("inf", "infinity"):
        raise node.error(f"{name} has a meaning of its own. Give the parameter another name.")
    if not re.fullmatch(NAME, name):
        raise node.error(f"{quoted(typed)} cannot name a parameter. Use letters, digits and _.")
    return name
