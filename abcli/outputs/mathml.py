"""Expression trees as MathML, which browsers typeset with no script and no font to fetch.

JupyterLab strips the tags from an untrusted notebook, and keeps their text. So the markup also has
hidden text, with which what is left reads as a typed formula: σ^2*sqrt(r)/2, and not σ2r2.
"""

import math
import re
from collections.abc import Collection, Mapping
from typing import NamedTuple

from abcli.expressions.notation import symbol
from abcli.expressions.parser import parse
from abcli.expressions.tree import (
    AT,
    COMPARISONS,
    COUNT,
    Call,
    Expression,
    Name,
    Number,
    OfTime,
    PathOperation,
    fold,
    show_number,
)
from abcli.outputs.hypertext import escaped, tag

# How tightly a piece holds together. A looser one than its place allows gets brackets.
_RELATION, _SUM, _NEGATIVE, _PRODUCT, _FRACTION, _POWER, _ATOM = range(7)
_SIGNS = {"-": "−", "<=": "≤", ">=": "≥", "==": "=", "!=": "≠"}
_THIN = '<mspace width="0.17em"></mspace>'
_MINUS = '<mo form="prefix">−</mo>'
_LEADING_NUMBER = r"(<m(row|sup|frac)>|<mtext [^>]*>[^<]*</mtext>)*<mn>"
_COMMA = "<mo>,</mo>"


class _Piece(NamedTuple):
    markup: str  # elements, side by side
    level: int = _ATOM
    tall: bool = False


def _hidden(text: str) -> str:
    return f'<mtext style="display:none">{text}</mtext>'


def _grouped(piece: _Piece, least: int, before: str = "") -> str:
    """Return a part whose place shows its extent, with the brackets that plain text would need."""
    left, right = ("", "") if piece.level >= least else "()"
    opening, closing = (_hidden(own) if own else "" for own in (before + left, right))
    return tag("mrow", opening, piece.markup, closing)


def sign(text: str) -> str:
    return tag("mo", escaped(_SIGNS.get(text, text)))


def upright(text: str) -> str:
    return f'<mi mathvariant="normal">{escaped(text)}</mi>'


def fenced(*items: str, ends: str = "()", tall: bool = False) -> str:
    left, right = (f'<mo stretchy="{str(tall).lower()}">{end}</mo>' for end in ends)
    return tag("mrow", left, _COMMA.join(tag("mrow", item) for item in items), right)


def name(text: str) -> str:
    """With Greek letters for their names, and W1 or k_on with a subscript."""
    if not (split := re.fullmatch(r"([^\W\d_]+)(?:_([^\W_]+)|([0-9]+))", text)):
        return tag("mi", escaped(symbol(text)))
    index = split[2] or split[3]
    below = _Piece(tag("mn", index) if index.isdigit() else name(index))
    return tag("msub", name(split[1]), _grouped(below, _ATOM, "_" * bool(split[2])))


def _number(value: float) -> _Piece:
    if value < 0:
        return _Piece(_MINUS + _number(-value).markup, _NEGATIVE)
    if value in (math.pi, math.inf):
        return _Piece(upright("π" if value == math.pi else "∞"))
    digits, _, exponent = show_number(abs(value)).partition("e")
    if not exponent:
        return _Piece(tag("mn", digits))
    power = tag("msup", tag("mn", "10"), _grouped(_number(int(exponent)), _ATOM, "^"))
    if digits == "1":
        return _Piece(power, _POWER)
    return _Piece(tag("mn", digits) + sign("×") + power, _PRODUCT)


def _held(piece: _Piece, least: int) -> str:
    return piece.markup if piece.level >= least else fenced(piece.markup, tall=piece.tall)


def _product(left: _Piece, right: _Piece) -> _Piece:
    second = _held(right, _PRODUCT)
    # Side by side, 2 and 3 would read as 23, and 2 and ½ as two and a half.
    between = sign("⋅") if re.match(_LEADING_NUMBER, second) else _hidden("*") + _THIN
    level = _NEGATIVE if left.level == _NEGATIVE else _PRODUCT
    return _Piece(_held(left, _NEGATIVE) + between + second, level, left.tall or right.tall)


def _call(operation: str, parts: list[_Piece]) -> _Piece:
    first, last, tall = parts[0], parts[-1], any(part.tall for part in parts)
    if isinstance(operation, PathOperation):
        subject = formula(parse(operation.subject))
        if operation.kind == AT:
            return _Piece(first.markup + fenced(subject), _POWER)
        own = [first.markup] * (operation.kind != COUNT)
        return _Piece(name(operation.kind) + fenced(*own, subject, tall=tall), _POWER, tall)
    match operation:
        case "+" | "-":
            markup = _held(first, _SUM) + sign(operation) + _held(last, _PRODUCT)
            return _Piece(markup, _SUM, tall)
        case "neg":
            return _Piece(_MINUS + _held(first, _PRODUCT), _NEGATIVE, tall)
        case "*":
            return _product(first, last)
        case "/":
            rows = _grouped(first, _PRODUCT), _grouped(last, _POWER, "/")
            return _Piece(tag("mfrac", *rows), _FRACTION, True)
        case "^":
            rows = tag("mrow", _held(first, _ATOM)), _grouped(last, _ATOM, "^")
            return _Piece(tag("msup", *rows), _POWER, tall)
        case "sqrt":
            return _Piece(tag("msqrt", _grouped(first, _ATOM + 1, "sqrt")), _POWER, tall)
        case "abs":
            return _Piece(fenced(first.markup, ends="||", tall=tall), _ATOM, tall)
    if operation in COMPARISONS:
        return _Piece(_held(first, _SUM) + sign(operation) + _held(last, _SUM), _RELATION, tall)
    arguments = fenced(*(part.markup for part in parts), tall=tall)
    return _Piece(name(operation.rstrip()) + arguments, _POWER, tall)


def _piece(tree: Expression) -> _Piece:
    def visit(node: Expression, parts: list[_Piece]) -> _Piece:
        if isinstance(node, Name):
            return _Piece(name(node.name) + fenced(name("t")) * isinstance(node, OfTime))
        return _number(node.value) if isinstance(node, Number) else _call(node.operation, parts)

    return fold(tree, visit)


def formula(tree: Expression) -> str:
    return _piece(tree).markup


def differential(of: str) -> str:
    return upright("d") + name(of)


def terms(coefficients: Mapping[str, Expression], circled: Collection[str]) -> list[str]:
    """Return each term by its differential, such as dt. Those `circled` are Stratonovich's."""
    found: list[str] = []
    for key, tree in coefficients.items():
        piece = _piece(tree)
        negative = piece.level == _NEGATIVE
        factor = piece.markup.removeprefix(_MINUS) if negative else _held(piece, _PRODUCT)
        if tree in (Number(1.0), Call("neg", (Number(1.0),))):
            factor = ""
        else:
            factor += sign("∘") if key in circled else _hidden(" ") + _THIN
        joint = f'<mo form="infix">{"−" if negative else "+"}</mo>' if found else _MINUS * negative
        found.append(joint + factor + differential(key[1:]))
    return found


def line(*parts: str) -> str:
    """Browsers never break inside <math>, so each part gets its own."""
    return "<wbr>".join(f'<math displaystyle="true">{part}</math>' for part in parts)
