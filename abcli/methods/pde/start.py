"""The rows at the start, which need no solve."""

from collections.abc import Mapping, Sequence

import numpy as np

from abcli.arrays import Floats
from abcli.diagnosis.flaws import Flaw
from abcli.estimators.quantiles import quantile_name
from abcli.expressions.breakpoints import breakpoints
from abcli.expressions.tree import (
    COUNT,
    Call,
    Expression,
    Name,
    Number,
    PathOperation,
    fold,
    is_of_the_path,
)
from abcli.methods.answers.findings import Judged
from abcli.methods.pde.chain import divided
from abcli.methods.pde.diffusion import USE_PATHS, Diffusion, Mixture, Unsolvable
from abcli.thresholds import FOUR_DIGITS

_CELLS = 2**12


def _at_time_0(tree: Expression) -> Expression:
    def visit(node: Expression, arguments: list[Expression]) -> Expression:
        if not isinstance(node, Call):
            return node
        own, is_empty = node.operation, node.operation == "integral"
        if isinstance(own, PathOperation):
            is_empty = own.kind in (COUNT, "sum")
        if is_of_the_path(own):
            return Number(0.0) if is_empty else arguments[0]
        return Call(own, tuple(arguments))

    return fold(tree, visit)


def _mean(diffusion: Diffusion, tree: Expression, cells: int) -> Floats:
    """Return the mean of a formula and that of its size, by the midpoint rule."""
    x, masses = diffusion.starts, np.ones(1)
    if diffusion.start.is_random:
        x = divided(x, cells // len(x))
        x = np.union1d(x, breakpoints([tree], "x", {**diffusion.model.parameters, "t": 0.0}, {}, x))
        x, masses = (x[1:] + x[:-1]) / 2, diffusion.start.masses(x)[1:-1]
    values = diffusion.read(tree, x, 0.0)
    return np.array([(masses * values).sum(), (masses * np.abs(values)).sum()])


def _judged(mixture: Mixture, tree: Expression) -> Judged:
    orders = (8, 13) if mixture.dimension > 1 else (20, 33)
    try:
        rules = [mixture.components(order) for order in orders]
    except Unsolvable as refusal:
        return Judged((None, None, None), refusal.flaw)
    (rough, _), (value, size) = (
        np.sum([w * _mean(own, tree, cells) for w, own in rule], axis=0).tolist()
        for rule, cells in zip(rules, (_CELLS // 2, _CELLS), strict=True)
    )
    if not np.isfinite(value):
        return Judged(
            (None, None, None),
            Flaw("it is not finite at the start", "Guard it with where() or max()."),
        )
    error = abs(value - rough)
    flaw = Flaw("the quadrature over the start does not settle", USE_PATHS)
    return Judged(
        (value, value - error, value + error), flaw if error > FOUR_DIGITS * size else None
    )


def at_the_start(
    mixture: Mixture, levels: Sequence[float], formulas: Mapping[str, Expression]
) -> dict[str, Judged]:
    """Return the rows of the law, and the means of some formulas."""
    draw, x = mixture.settings.start.draw(mixture.model.coordinates[0]), Name("x")
    mean, variance = Judged((draw.first,) * 3), Judged((0.0,) * 3)
    if draw.is_random:
        mean = _judged(mixture, x)
        variance = _judged(
            mixture, (x - (mean.estimate[0] or 0.0)) * (x - (mean.estimate[0] or 0.0))
        )
    places = zip(levels, draw.quantile(np.array(levels)).tolist(), strict=True)
    return {
        "mean": mean,
        "variance": variance,
        **{quantile_name(level): Judged((own, own, own)) for level, own in places},
        **{name: _judged(mixture, _at_time_0(tree)) for name, tree in formulas.items()},
    }
