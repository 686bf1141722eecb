"""The right-hand side of an equation, as a coefficient for each differential."""

import re
from collections.abc import Callable, Mapping
from typing import NamedTuple

from abcli.errors import SpecError, quoted
from abcli.expressions.derivatives import times
from abcli.expressions.tree import (
    COMPARISONS,
    Call,
    Expression,
    Name,
    Number,
    call,
    fold,
    names_in,
    show,
)

_ONE = Number(1.0)
_USAGE = "Each term has one, as in a*x dt + b*x dW"


class _Terms(NamedTuple):
    coefficients: dict[str, Expression]  # empty if the subtree holds no differential


def _no_differential(term: Expression) -> SpecError:
    for found in filter(None, (re.fullmatch(r"(.+)(dt|d[WB]\w*)", n) for n in names_in(term))):
        return SpecError(
            f"{quoted(found[0])} is read as one name. Put a space before {found[2]}, and a * "
            "between factors."
        )
    return SpecError(
        f"the term {quoted(show(term))} has no differential. {_USAGE}; "
        "put brackets around a sum that shares one: (a - x) dt."
    )


def _raised(differential: str, index: str) -> SpecError:
    """Return the error for a superscript, which papers use to tell motions apart."""
    name = differential.removesuffix("_t") + (index if index.isalnum() else "1")
    fractional = " Fractional Brownian motion is not supported." * (index == "H")
    return SpecError(
        f"{differential}^{index} is read as a power. To name a motion, write {name}.{fractional}"
    )


def _sum(node: Call, left: dict[str, Expression], right: dict[str, Expression]) -> _Terms:
    for side, term in zip((left, right), node.arguments, strict=True):
        if not side:
            raise _no_differential(term)
    total = dict(left)
    for name, tree in right.items():
        alone = tree if node.operation == "+" else call("neg", tree)
        total[name] = call(node.operation, total[name], tree) if name in total else alone
    return _Terms(total)


def split_terms(tree: Expression, is_differential: Callable[[str], bool]) -> dict[str, Expression]:
    """Brackets may share a factor, as in x*(a dt + b dW)."""

    def visit(node: Expression, below: list[_Terms]) -> _Terms:
        if isinstance(node, Name) and is_differential(node.name):
            return _Terms({node.name: _ONE})
        parts = [terms.coefficients for terms in below]
        if not isinstance(node, Call) or not any(parts):
            return _Terms({})
        first, last = node.arguments[0], node.arguments[-1]
        match node.operation:
            case "+" | "-":
                return _sum(node, *parts)
            case "neg":
                return _Terms({name: call("neg", own) for name, own in parts[0].items()})
            case "*" if all(parts):
                raise SpecError(f"the term {quoted(show(node))} has two differentials. {_USAGE}.")
            case "*" if parts[0]:
                return _Terms({name: times(own, last) for name, own in parts[0].items()})
            case "*":
                return _Terms({name: times(first, own) for name, own in parts[1].items()})
            case "/" if not parts[1]:
                return _Terms({name: call("/", own, last) for name, own in parts[0].items()})
            case "^" if isinstance(first, Name) and parts[0] and first.name != "dt":
                raise _raised(first.name, show(last))
        raise SpecError(
            f"in {quoted(show(node))}, a differential is not a plain factor. {_USAGE}. "
            "dW already has the size sqrt(dt)."
        )

    if not (found := fold(tree, visit).coefficients):
        raise _no_differential(tree)
    return found


def _unsigned(tree: Expression) -> tuple[bool, Expression]:
    """Whether a term has a leading minus, and the term without it."""
    match tree:
        case Call("neg", (inner,)):
            negative, rest = _unsigned(inner)
            return not negative, rest
        case Call("*" | "/", (left, right)):
            negative, rest = _unsigned(left)
            return negative, call(tree.operation, rest, right)
    return False, tree


def join_terms(
    drift: Expression,
    noises: Mapping[str, Expression],
    mark: str = "",
    jumps: Mapping[str, Expression] = {},
) -> str:
    """Return the terms as on paper. Without a `mark` before each motion, the text reads back."""
    terms = {} if (noises or jumps) and drift == Number(0.0) else {"dt": drift}
    terms |= {f"{mark}d{m}": g for m, g in noises.items()} | {f"d{n}": c for n, c in jumps.items()}
    text = ""
    for differential, tree in terms.items():
        negative, factor = _unsigned(tree)
        is_sum = isinstance(factor, Call) and factor.operation in ("+", "-", *COMPARISONS)
        shown = f"({show(factor)}) " if is_sum else "" if factor == _ONE else f"{show(factor)} "
        sign = (" - " if negative else " + ") if text else "-" * negative
        text += f"{sign}{shown}{differential if shown else differential.removeprefix(mark)}"
    return text
