"""An answer as tables that fit one screen: a list, a row for each set, or a grid."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import islice

from abcli.arrays import evenly
from abcli.outputs.screen import COLUMNS, ROWS, left_out_text
from abcli.outputs.table import View
from abcli.outputs.text import resolving, rounded
from abcli.studies.labels import INTERVAL
from abcli.studies.reports.answers import Answer, Row

_USUAL_COLUMNS = 3  # of quantities that nobody named, in a row for each set
_MOST_COLUMNS = 6
_MOST_SETS = 25  # that all get a row. Leaving out just a few would save little
_MOST_GRIDS = 4
_LEAST_GRID = 12  # cells. Fewer sets get a row each, with room for their intervals

_Shown = tuple[list[View], list[Row]]  # the tables, and the rows that they hold


def _mark(row: Row) -> str:
    return "!" if row.is_flagged else "?" * (row.verdict == "unchecked")


def with_margin(row: Row) -> str:
    value, width = resolving(*row.estimate, 3)[0], row.half_width
    return value if width is None else f"{value} ± {rounded(width, 2) if width else 0}"


def _in_full(row: Row) -> list[str]:
    return [*resolving(*row.estimate, 5), row.verdict]


def _listed(answer: Answer) -> _Shown:
    rows = [own[()] for own in islice(answer.rows.values(), ROWS)]
    lines = [[row.quantity, *_in_full(row)] for row in rows]
    return [View(answer.title, ["quantity", "value", INTERVAL, "verdict"], lines)], rows


def _by_set(answer: Answer) -> _Shown:
    names = list(answer.rows)[: _MOST_COLUMNS if answer.is_named else _USUAL_COLUMNS]
    texts, lines, shown = [answer.texts(k) for k in range(len(answer.axes))], [], list[Row]()
    for place in evenly(answer.places, ROWS if len(answer.places) > _MOST_SETS else _MOST_SETS):
        rows = [answer.rows[name].get(place) for name in names]
        if len(rows) == 1 and rows[0]:
            cells = _in_full(rows[0])
        else:
            cells = [with_margin(row) + _mark(row) if row else "" for row in rows]
        lines.append([*(own[x] for own, x in zip(texts, place, strict=True)), *cells])
        shown += filter(None, rows)
    header = [axis.name for axis in answer.axes] + names
    if len(names) == 1:
        return [View(answer.title, [*header, INTERVAL, "verdict"], lines)], shown
    notes = [" ".join(["Each value ± its margin holds a 95% interval.", *_legend(shown)])]
    return [View(answer.title, header, lines, notes)], shown


def _legend(rows: Sequence[Row]) -> Iterator[str]:
    for mark in "!?":
        if verdicts := sorted({row.verdict for row in rows if _mark(row) == mark}):
            yield f"{mark} is {' or '.join(verdicts)}."


def _grid(answer: Answer, name: str, height: int) -> tuple[View, list[Row]]:
    """Return the grid of one quantity. It gives up a digit, and then columns, to fit the width."""
    rows, (down, across), texts = answer.rows[name], answer.axes, [*map(answer.texts, (0, 1))]
    ys, most = evenly(down.values, height), min(len(across.values), COLUMNS // 4)
    for digits, width in [(4, most), *((3, k) for k in range(most, 0, -1))]:
        xs = evenly(across.values, width)
        cells = [[rows.get((y, x)) for x in xs] for y in ys]
        header = [f"{down.name}\\{across.name}", *(texts[1][x] for x in xs)]
        lines = [
            [texts[0][y], *(rounded(r.estimate[0], digits) + _mark(r) if r else "" for r in own)]
            for y, own in zip(ys, cells, strict=True)
        ]
        if sum(1 + max(map(len, own)) for own in zip(header, *lines, strict=True)) <= COLUMNS + 1:
            break
    shown = [row for own in cells for row in own if row]
    widest = max(filter(None, (row.half_width for row in shown)), default=0.0)
    notes = [f"The widest 95% interval is ± {rounded(widest, 2)}."] * bool(widest)
    notes += _legend(shown)
    return View(name, header, lines, [" ".join(notes)] * bool(notes)), shown


def _grids(answer: Answer) -> _Shown:
    names = list(answer.rows)[: _MOST_GRIDS if answer.is_named else 1]
    found = [_grid(answer, name, ROWS // len(names)) for name in names]
    first, *rest = (view for view, _ in found)
    first = replace(first, title=f"{answer.title}\n{first.title}")
    return [first, *rest], [row for _, rows in found for row in rows]


def brief(answer: Answer, notes: Sequence[str] = ()) -> list[View]:
    """Return the tables of an answer. The last has the notes, and counts the rows left out."""
    is_grid = len(answer.axes) == 2 and len(answer.places) >= _LEAST_GRID
    views, shown = (_grids if is_grid else _by_set if answer.axes else _listed)(answer)
    seen = set(map(id, shown))
    asked = (row for own in answer.rows.values() for row in own.values())
    rest = [row.verdict for row in (*asked, *answer.others) if id(row) not in seen]
    last = replace(views[-1], notes=[*views[-1].notes, *notes], left_out=left_out_text(rest))
    return [*views[:-1], last]
