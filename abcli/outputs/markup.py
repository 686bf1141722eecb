"""Views as Markdown and LaTeX. Every character of a user's text is escaped."""

import re
import unicodedata

from abcli.expressions.notation import symbol, to_ascii
from abcli.outputs.table import View
from abcli.outputs.text import printable

_LATEX = {
    **{sign: "\\" + sign for sign in "&%$#_{}"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "\n": " ",
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",  # a row's \\ would take these as its own
    "−": "$-$",
    "≥": r"$\geq$",
    "ο": "o",
}
# The other capitals look like Latin letters, and have no command.
_GREEK_CAPITALS = "ΓΔΘΛΞΠΣΥΦΨΩ"


def _latex_character(character: str) -> str:
    if character in _LATEX:
        return _LATEX[character]
    name = to_ascii(character)
    if symbol(name) != name and (character.islower() or character in _GREEK_CAPITALS):
        return f"$\\{name}$"
    return character


def _latex(text: str) -> str:
    return "".join(map(_latex_character, printable(unicodedata.normalize("NFC", text))))


def to_latex(view: View) -> str:
    """A booktabs table."""
    header, *rows = (" & ".join(map(_latex, row)) + r" \\" for row in (view.header, *view.rows))
    lines = [
        r"\begin{table}",
        r"\centering\small",
        rf"\caption{{{_latex(' '.join((view.title + '.', *view.notes)))}}}",
        rf"\begin{{tabular}}{{{'r' * len(view.header)}}}",
        r"\toprule",
        header,
        r"\midrule",
        *rows,
        r"\bottomrule",
        r"\end{tabular}",
        r"\end{table}",
    ]
    return "\n".join(lines) + "\n"


def _markdown(text: str) -> str:
    escaped = re.sub(r"([\\`*_<>|$&~#]|\](?=[(\[]))", r"\\\1", printable(text))
    return escaped.replace("\n", " ")


def to_markdown(view: View) -> str:
    rows = (map(_markdown, row) for row in (view.header, ["---:"] * len(view.header), *view.rows))
    table = "\n".join(f"| {' | '.join(row)} |" for row in rows)
    return "\n\n".join((f"**{_markdown(view.title)}**", table, *map(_markdown, view.notes))) + "\n"
