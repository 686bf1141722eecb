"""How much of a report fits one screen, and the words for what is left out."""

from collections.abc import Sequence
from dataclasses import replace

from abcli.outputs.table import View
from abcli.outputs.text import FLAGGED

COLUMNS = 80
ROWS = 20  # of results, beside their headings and notes
_MOST_NOTES = 5


def left_out_text(verdicts: Sequence[str]) -> str:
    """Return the count of the rows that are left out, given the verdict of each."""
    if not verdicts:
        return ""
    flagged = sum(verdict in FLAGGED for verdict in verdicts)
    count = f"{len(verdicts):,} more row{'s' * (len(verdicts) > 1)}"
    return count + f" ({flagged:,} flagged)" * bool(flagged)


def _verdicts(view: View) -> list[str]:
    return [row[-1] if view.header[-1] == "verdict" else "" for row in view.rows]


def with_few_notes(view: View) -> View:
    if (more := len(view.notes) - _MOST_NOTES) < 2:
        return view
    left_out = " and ".join(filter(None, (view.left_out, f"{more:,} more notes")))
    return replace(view, notes=view.notes[:_MOST_NOTES], left_out=left_out)


def first_screen(views: Sequence[View]) -> list[View]:
    """Return the top of the first table, and any others that then fit whole."""
    if not views:
        return []
    first, *others = views
    shown, rest = [replace(first, rows=first.rows[:ROWS])], _verdicts(first)[ROWS:]
    for view in others:
        if sum(len(own.rows) for own in (*shown, view)) <= ROWS:
            shown.append(view)
        else:
            rest += _verdicts(view)
    return [*shown[:-1], replace(shown[-1], left_out=left_out_text(rest))]
