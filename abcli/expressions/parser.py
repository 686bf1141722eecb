"""Text to expression tree. The grammar is closed: nothing in the text can run."""

import functools
import math
import re
from collections.abc import Callable, Collection

import numpy as np

from abcli.errors import SpecError, quoted, suggest
from abcli.expressions.notation import to_ascii
from abcli.expressions.tree import (
    AT,
    COMPARISONS,
    COUNT,
    FUNCTIONS,
    OF_THE_PATH,
    OVER_DATES,
    PREVIOUS,
    Call,
    Expression,
    Name,
    Number,
    OfTime,
    PathOperation,
    call,
    evaluate,
    fold,
    is_of_the_path,
    names_in,
    nodes_in,
    show,
    substitute,
)

MAX_LENGTH = 2000
MAX_NESTING = 50
MAX_DEPTH = 200

_ALIASES = {
    "ln": "log",
    **{"arc" + name[1:]: name for name in FUNCTIONS if name[0] == "a" and name != "abs"},
    **{"ar" + name[1:]: name for name in ("asinh", "acosh", "atanh")},
}
_CALLABLE = (*FUNCTIONS, "min", "max", "where")
# A parameter of one of these names takes precedence, where it is written with `(t)`.
_LATER = ("sum", "average", PREVIOUS, COUNT)
_INFINITY = ("inf", ".inf", "infinity")
# Parameters and states may be called `sign`. It is the function only where it is applied.
_ONLY_FUNCTIONS = frozenset((*_CALLABLE, *_ALIASES)) - {"sign"}
RESERVED = frozenset((*_ONLY_FUNCTIONS, *_INFINITY, "x", "t", "x0", "pi"))

NAME = r"[^\W\d]\w*"
_DIGITS = r"[0-9]+(?:_[0-9]+)*"
_NUMBER = re.compile(rf"(?:{_DIGITS}\.?(?:{_DIGITS})?|\.{_DIGITS})(?:[eE][-+]?[0-9]+)?")
# x^+ and x^-, where no exponent follows the sign, and the same with the sign in brackets.
_PART = re.compile(r"\^[+-](?=$|[-+*/^),<>=!]|\s++(?![0-9.]))|\^(?:\([+-]\)|\{[+-]\})")
_TOKEN = re.compile(rf"{_NUMBER.pattern}|(?i:\.inf\b)|{NAME}|{_PART.pattern}|\*\*|[<>=!]=|\S")
_PRIMES = {"'": "'", "′": "'", "’": "'", '"': "''", "”": "''"}

_HINTS = {
    ",": "Write decimals with a point (0.01), thousands with no mark, and lists as [1, 2].",
    "%": "Write a percentage as a fraction: 0.05.",
    "=": "Give the right-hand side alone, and compare with ==.",
    "|": "Write abs(x).",
    "√": "Write sqrt(x).",
    "∘": "Leave it out, and set `calculus: stratonovich`.",
    "[": "Group with round brackets.",
    "{": "Group with round brackets.",
    ".": "Name functions alone: sqrt(x), not np.sqrt(x).",
}


@functools.lru_cache(maxsize=256)
def parse(
    text: str,
    joins: Callable[[str], bool] = lambda _: False,
    functions: tuple[str, ...] = (),
    states: tuple[str, ...] = (),
) -> Expression:
    """Return the text's tree. It may also call the `functions`, whose meaning the caller gives.

    Those take any arguments and any primes, so the caller must check both. A name that `joins`
    multiplies what stands before it, with no sign between them. One of the `states` may be read at
    a time, as in S(0.25).
    """
    if len(text) > MAX_LENGTH:
        raise SpecError(f"the expression has more than {MAX_LENGTH} characters. Shorten it.")
    tree = _Parser(text, joins, functions, states).whole()
    _check_depth_and_constants(tree, functions)
    return tree


def _check_depth_and_constants(tree: Expression, functions: Collection[str]) -> None:
    def visit(
        node: Expression, below: list[tuple[int, Number | None]]
    ) -> tuple[int, Number | None]:
        if not isinstance(node, Call):
            return 1, node if isinstance(node, Number) else None
        depth = 1 + max(depth for depth, _ in below)
        if depth > MAX_DEPTH:
            raise SpecError(f"the expression chains more than {MAX_DEPTH} operations. Simplify it.")
        constants = [value for _, value in below if value is not None]
        if (
            len(constants) < len(below)
            or is_of_the_path(node.operation)
            or node.operation.rstrip("'") in functions
        ):
            return depth, None
        value = float(evaluate(call(node.operation, *constants), {}))
        if not np.isfinite(value) and node.operation != "neg":
            raise SpecError(
                f"{quoted(show(node))} is not a finite number. "
                "Constants must be defined, and below 1e308 in size."
            )
        return depth, Number(value)

    fold(tree, visit)


def _bare(token: str) -> str:
    """Return the token, with ^(+) and ^{+} written as ^+."""
    return "^" + token[2] if token.startswith(("^(", "^{")) else token


class _Parser:
    """Recursive descent, one method per level of precedence."""

    def __init__(
        self,
        text: str,
        joins: Callable[[str], bool],
        functions: Collection[str],
        states: Collection[str],
    ) -> None:
        self.text, self.joins, self.functions, self.states = text.strip(), joins, functions, states
        self.tokens: list[str] = [*map(_bare, _TOKEN.findall(to_ascii(self.text))), ""]
        self.position = 0
        self.nesting = 0

    @property
    def token(self) -> str:
        return self.tokens[self.position]

    def take(self) -> str:
        self.position += 1
        return self.tokens[self.position - 1]

    def error(self, problem: str) -> SpecError:
        return SpecError(f"in {quoted(self.text)}, {problem}")

    def unexpected(self) -> SpecError:
        token = self.token
        if not token:
            if self.tokens.count("(") > self.tokens.count(")"):
                return self.error("a '(' is never closed. Add the ')'.")
            return self.error("a number or a name is missing at the end. Complete the expression.")
        if self.position and (token == "(" or _NUMBER.match(token) or re.match(NAME, token)):
            before = self.tokens[self.position - 1]
            if _NUMBER.match(before) and _NUMBER.match(token):
                return self.error(f"two numbers stand side by side. {_HINTS[',']}")
            if before in ("^+", "^-"):
                return self.error(
                    f"{before} and a space mean the {'positive' if '+' in before else 'negative'} "
                    f"part. For a power, write {before}{token}. For a product, write "
                    f"{before} * {token}."
                )
            if self.joins("dt") and re.fullmatch(r"d[A-Za-z](?:[_0-9]\w*)?", token):
                return self.error(
                    f"{token} is no differential. Write dt, or dW or dB with any suffix. "
                    f"For a product, write {before} * {token}. For a jump, give {token[1:]} a "
                    f"rate, as in `jumps: {{{token[1:]}: {{rate: 1}}}}`."
                )
            return self.error(f"an operator is missing. For a product, write {before} * {token}.")
        hint = _HINTS.get(token, "Use numbers, names, functions, comparisons and + - * / ^.")
        return self.error(f"{quoted(token)} is not expected. {hint}")

    def expect(self, token: str) -> None:
        if self.token != token:
            raise self.unexpected()
        self.position += 1

    def whole(self) -> Expression:
        tree = self.comparison()
        self.expect("")
        return tree

    def comparison(self) -> Expression:
        left = self.sum()
        tests: list[Expression] = []
        while self.token in COMPARISONS:
            operation, right = self.take(), self.sum()
            tests.append(call(operation, left, right))
            left = right
        return functools.reduce(lambda a, b: call("*", a, b), tests) if tests else left

    def sum(self) -> Expression:
        tree = self.product()
        while self.token in ("+", "-"):
            tree = call(self.take(), tree, self.product())
        return tree

    def product(self) -> Expression:
        tree = self.signed()
        while self.token in ("*", "/") or self.joins(self.token):
            tree = call("*" if self.joins(self.token) else self.take(), tree, self.signed())
        return tree

    def signed(self) -> Expression:
        self.nesting += 1
        if self.nesting > MAX_NESTING:
            raise self.error(f"the nesting is more than {MAX_NESTING} deep. Simplify it.")
        tree: Expression
        if self.token in ("+", "-"):
            tree = call("neg", self.signed()) if self.take() == "-" else self.signed()
        else:
            tree = self.atom()
            if self.token in ("^+", "^-"):
                tree = call("max", tree if self.take() == "^+" else call("neg", tree), Number(0.0))
            if self.token in ("^", "**"):
                self.take()
                tree = call("^", tree, self.signed())
        self.nesting -= 1
        return tree

    def atom(self) -> Expression:
        if self.token == "(":
            self.take()
            tree = self.comparison()
            self.expect(")")
            return tree
        if _NUMBER.fullmatch(self.token):
            return self.number(self.take())
        if self.token.casefold() in _INFINITY:
            self.take()
            return Number(math.inf)
        if not re.fullmatch(NAME, self.token):
            raise self.unexpected()
        name = self.take()
        while name.rstrip("'") in self.functions and self.token in _PRIMES:
            name += _PRIMES[self.take()]
        if self.token == "(":
            return self.function(name)
        if name in _ONLY_FUNCTIONS:
            raise self.error(f"{name} is a function. Write {name}(...).")
        return Number(math.pi) if name == "pi" else Name(name)

    def number(self, text: str) -> Number:
        value = float(text)
        underflows = value == 0 and re.search("[1-9]", text.lower().partition("e")[0])
        if math.isinf(value) or underflows:
            raise self.error("a number is out of range. Keep sizes between 1e-308 and 1e308.")
        return Number(value)

    def arguments(self) -> list[Expression]:
        self.take()
        found = [self.comparison()]
        while self.token == ",":
            self.take()
            found.append(self.comparison())
        self.expect(")")
        return found

    def at_a_time(self, state: str) -> Expression:
        time, *others = self.arguments()
        if others or {"t", *self.states} & {*names_in(time)}:
            raise self.error(
                f"{state}(…) is the state at a fixed time, as in {state}(0.25). For a product, "
                f"write {state} * (...)."
            )
        return call(PathOperation.of(AT, show(time)), Name(state))

    def with_a_subject(self, name: str, arguments: list[Expression]) -> Expression:
        """Return a count, or a formula over dates. The last argument names the event or dates."""
        *formula, subject = arguments
        if not isinstance(subject, Name) or len(formula) != (name != COUNT):
            usage = "count(NAME), for an event or a jump"
            if name != COUNT:
                usage = f"{name}(FORMULA, NAME), with a name that stands under `dates`"
            raise self.error(f"{name} is not given what it takes. Write {usage}.")
        own = formula[0] if formula else Number(0.0)
        if OfTime(PREVIOUS) in nodes_in(own):
            own = substitute(own, PREVIOUS, call(PREVIOUS, Name("t")))
        return call(PathOperation.of(name, subject.name), own)

    def function(self, typed: str) -> Expression:
        is_given = typed.rstrip("'") in self.functions
        name = typed if is_given else _ALIASES.get(typed.casefold(), typed.casefold())
        known = is_given or name in _CALLABLE or typed in OF_THE_PATH
        if not known and self.tokens[self.position :][:3] == ["(", "t", ")"]:
            self.position += 3
            return OfTime(typed)
        if not known and typed in self.states:
            return self.at_a_time(typed)
        if not known and typed not in _LATER:
            others = self.functions or (*OF_THE_PATH, *_LATER)
            raise self.error(
                f"{quoted(typed)} is not a function. For a product, write {typed} * (...). "
                f"For a function: {suggest(name, (*self.functions, *_CALLABLE, *others))}"
            )
        arguments = self.arguments()
        if name == COUNT or (name in OVER_DATES and (arguments[1:] or name in _LATER)):
            return self.with_a_subject(name, arguments)
        if is_given:
            return call(name, *arguments)
        if name in ("min", "max"):
            if len(arguments) < 2:
                raise self.error(f"{name} needs two or more arguments: {name}(a, b).")
            return functools.reduce(lambda a, b: call(name, a, b), arguments)
        if len(arguments) != (3 if name == "where" else 1):
            usage = "where(condition, a, b)" if name == "where" else f"{name}(a)"
            raise self.error(f"{name} is given {len(arguments)} arguments. Write {usage}.")
        if name == "sign" and arguments == [Name("t")]:
            return OfTime(typed)
        return call(name, *arguments)
