"""Reads a scheme that is typed in the spec: its name, stages, transform and step."""

import re
from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace

from abcli.errors import near_miss, quoted
from abcli.expressions.formula import Formula
from abcli.expressions.notation import to_ascii
from abcli.expressions.parser import NAME, RESERVED, parse
from abcli.expressions.tree import Call, Expression, Name, is_of_the_path, nodes_in
from abcli.model.equation import Equation
from abcli.schemes import SCHEMES
from abcli.schemes.base import FUNCTIONS, TRANSFORMS, Scheme
from abcli.schemes.language import COEFFICIENTS, FIRST_WORDS, LATER_WORDS, RULES, SPELLINGS
from abcli.spec import values
from abcli.spec.nodes import Node, twice
from abcli.spec.shapes import TYPED_FIELDS

_MOST_STAGES, _LONGEST_NAME = 24, 60
_EXAMPLE = "{name: mine, step: x + f*dt + g*dW}"
_USAGE = {  # of each function: its numbers of arguments, and how to write it
    **{word: ((1, 2), f"{word}(y), or {word}(y, t + dt) at another time") for word in COEFFICIENTS},
    **{word: ((1,), f"{word}(y)") for word in RULES},
    "qe": ((2,), "qe(mean, variance)"),
}


def is_typed(node: Node, states: Collection[str]) -> bool:
    """Say whether a value types a scheme, and is no name and no mapping by state."""
    keys = node.value if isinstance(node.value, dict) else ()
    return any(values.folded(key) in TYPED_FIELDS and to_ascii(key) not in states for key in keys)


def _name(node: Node) -> str:
    name = node.text("a name").strip()
    if values.folded(name) in (*SCHEMES, "tem", "exact", "modified"):
        raise node.error(f"{quoted(name)} is taken by a built-in scheme. Give yours another name.")
    if "+" in name or not 0 < len(name) <= _LONGEST_NAME:
        raise node.error(f"a name has 1 to {_LONGEST_NAME} characters and no +. Change it.")
    return name


def _stages(node: Node | None) -> dict[str, Node]:
    found: dict[str, Node] = {}
    for typed, child in (
        node.entries("names with formulas, such as {y: x + g*dW}").items() if node else ()
    ):
        name = to_ascii(typed)
        if name in (*FIRST_WORDS, *RESERVED) or not re.fullmatch(NAME, name):
            raise child.error(f"{quoted(typed)} cannot name a stage. Use a new name, such as y.")
        if name in found:
            raise twice(found[name], child, name)
        found[name] = child
    if node and len(found) > _MOST_STAGES:
        raise node.error(
            f"it has {len(found)} stages, and the limit is {_MOST_STAGES}. Merge some."
        )
    return found


def _parsed(node: Node) -> Expression:
    with node.blamed():
        return parse(node.text("a formula, such as x + f*dt + g*dW"), functions=FUNCTIONS)


class TypedScheme:
    """A typed scheme whose formulas parse. The names in them get their meanings later."""

    def __init__(self, node: Node) -> None:
        fields = values.fields(node, TYPED_FIELDS)
        if missing := [key for key in ("name", "step") if key not in fields]:
            raise node.error(f"a typed scheme needs a `{missing[0]}`. Write {_EXAMPLE}.")
        stages, kind = _stages(fields.get("stages")), fields.get("transform")
        self._formulas = {**stages, "": fields["step"]}
        self.scheme = Scheme(
            _name(fields["name"]),
            fields["step"].text("a formula, such as x + f*dt + g*dW"),
            tuple((name, own.text("a formula")) for name, own in stages.items()),
            values.choice(kind, TRANSFORMS, "a transform") if kind else None,
        )

    def _parts(self) -> Iterator[tuple[Name | Call, Node]]:
        """Yield each name and call, with its formula. The stages before a formula are left out."""
        for k, node in enumerate(self._formulas.values()):
            earlier = list(self._formulas)[:k]
            for part in nodes_in(_parsed(node)):
                if isinstance(part, Call) or (isinstance(part, Name) and part.name not in earlier):
                    yield part, node

    @property
    def names(self) -> dict[str, Node]:
        """Return the names that could be the user's own, each with a formula that has it."""
        found = {part.name: node for part, node in self._parts() if isinstance(part, Name)}
        return {name: node for name, node in found.items() if name not in FIRST_WORDS}

    def check(self, own: Collection[str], motions: Collection[str]) -> None:
        """Refuse what is neither a word of the language nor one of the user's `own` names."""
        for part, node in self._parts():
            word = part.name if isinstance(part, Name) else part.operation
            if "'" in word and word not in COEFFICIENTS:
                raise node.error(f"{word} is not known. The derivatives are f', f'', g' and g''.")
            if isinstance(part, Call):
                _check_call(part, node)
            elif word in ("project", *({"mirror", "qe"} - {*own})):
                raise node.error(f"{word} is a function. Write {_USAGE[word][1]}.")
            elif word not in (*FIRST_WORDS, *LATER_WORDS, *SPELLINGS, *own):
                raise node.error(
                    f"{quoted(word)} has no meaning in a step. {self._hint(word, own, motions)}"
                )

    def _hint(self, word: str, own: Collection[str], motions: Collection[str]) -> str:
        if word in self._formulas:
            return "A stage can read only the stages above it. For the new state, write next."
        if word.removeprefix("d") in motions:
            return "Write dW for a state's one motion, and noise for the sum of g dW over several."
        guess = near_miss(word, [*own, *self._formulas, *LATER_WORDS, *FIRST_WORDS])
        return (
            f"{guess or 'Write x for the state, dt for the step and dW for the increment.'} "
            f"For a number of your own, give {word} under `parameters`."
        )

    def for_equation(self, equation: Equation) -> Scheme:
        """Return the scheme, with the meanings of t and of the user's own names."""
        own = {*equation.parameters, *equation.variables, *equation.meanings}
        names = [*{"t"} & self.scheme.words, *(name for name in self.names if name in own)]
        return replace(
            self.scheme, meanings=tuple((n, Formula.of(equation.resolve(Name(n)))) for n in names)
        )


def _check_call(part: Call, node: Node) -> None:
    if is_of_the_path(part.operation):
        raise values.misplaced(node, part)
    counts, usage = _USAGE.get(part.operation, ((len(part.arguments),), ""))
    if len(part.arguments) not in counts:
        raise node.error(
            f"{part.operation} is given {len(part.arguments)} arguments. Write {usage}."
        )


Definitions = Mapping[str, TypedScheme]  # by name
