"""Reads the correlations of the motions: by pair, as a matrix, or from a file."""

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations

from abcli.errors import a_few, quoted, suggest
from abcli.expressions.notation import to_ascii
from abcli.expressions.tree import Expression, Number, show
from abcli.spec import values
from abcli.spec.nodes import Node, twice
from abcli.spec.sheets import Sheet


def with_matrix_from_file(sde: Node) -> Node:
    """Return the node of an equation, with any file of correlations read into it."""
    entries = dict(sde.value) if isinstance(sde.value, dict) else {}
    for key, node in entries.items():
        if (
            values.folded(key) == "correlation"
            and isinstance(node.value, dict)
            and "file" in node.value
        ):
            labels, matrix = Sheet.open(values.fields(node, ["file"])["file"]).matrix()
            return replace(sde, value=entries | {key: replace(matrix, cells=tuple(labels))})
    return sde


def _matrix(
    node: Node, motions: Sequence[str], states: Sequence[str]
) -> dict[tuple[int, int], Expression]:
    """Read a matrix in the order of the motions, or in that of its labels if they name them."""
    rows, size = [row.items() for row in node.items()], len(motions)
    if len(rows) != size or any(len(row) != size for row in rows):
        raise node.error(
            f"the matrix has {len(rows)} rows. Give {size} rows of {size}, for {a_few(motions)}."
            if size > 1
            else "the equation has fewer than two motions. Remove it."
        )
    labels = [label.removeprefix("d") for label in node.cells]
    is_by_motion = {*labels} == {*motions}
    if not is_by_motion and {*labels} & {*motions, *states} and labels != list(states):
        raise node.error(
            f"its rows are labelled {a_few(labels)}, which leaves their order in doubt. "
            f"Label them with the motions: {a_few(motions)}."
        )
    order = list(map(labels.index, motions)) if is_by_motion else range(size)
    cells = [[rows[j][k] for k in order] for j in order]
    for own in (cells[j][j] for j in range(size)):
        if values.expression(own) != Number(1.0):
            raise own.error(f"the diagonal has {own.value}. Give correlations, which are 1 there.")
    found: dict[tuple[int, int], Expression] = {}
    for j, k in combinations(range(size), 2):
        above, below = values.expression(cells[j][k]), values.expression(cells[k][j])
        if above != below:
            pair = f"{motions[j]} and {motions[k]} have {show(above)} and {show(below)}"
            raise cells[k][j].error(f"{pair}. Make the matrix symmetric.")
        found |= {(j, k): above} if above != Number(0.0) else {}
    return found


def read_correlation(
    node: Node, motions: Sequence[str], states: Sequence[str]
) -> dict[tuple[int, int], Expression]:
    if isinstance(node.value, list):
        return _matrix(node, motions, states)
    if len(motions) == 2 and isinstance(node.value, str):
        return {(0, 1): values.expression(node)}
    found: dict[tuple[int, int], tuple[Node, Expression]] = {}
    for typed, child in node.entries("pairs of motions, such as {W1 W2: -0.7}").items():
        pair = [word.removeprefix("d") for word in re.findall(r"\w+", to_ascii(typed))]
        if len(pair) != 2 or pair[0] == pair[1]:
            raise child.error(f"{quoted(typed)} is not a pair of two motions. Write W1 W2.")
        for name in pair:
            if name not in motions:
                raise child.error(
                    f"no equation has the motion {quoted(name)}. {suggest(name, motions)}"
                )
        j, k = sorted(map(motions.index, pair))
        if (j, k) in found:
            raise twice(found[j, k][0], child, typed)
        found[j, k] = child, values.expression(child)
    return {pair: tree for pair, (_, tree) in found.items()}
