"""The normals of each generator against their law: fit, tails, overhangs and independence."""

import math
from collections.abc import Callable, Iterator
from itertools import pairwise
from typing import Any, TypeVar, cast

import numba
import numpy as np
from scipy import stats

from abcli.arrays import Floats, Ints
from abcli.jit.control import loop
from abcli.jit.machine import compiled
from abcli.jit.processor import widest_vector
from abcli.jit.signatures import Integer, Reals, call_apart
from abcli.noise import xoshiro
from abcli.noise.generators import compiled_generator
from abcli.noise.philox import APART
from abcli.noise.ziggurat import EDGES, from_the_rest

GENERATORS = "philox", "xoshiro"
NORMALS = 10**9
LEAST_P = 6e-5  # four standard errors

_STEPS, _PATHS = 2 * xoshiro.KEYED_STEPS, 32  # of a tile
_LAGS = {
    "paths": 1,
    "paths 8 apart": 8,
    "steps": _PATHS,
    "steps 2 apart": 2 * _PATHS,
    "blocks": xoshiro.KEYED_STEPS * _PATHS,
}
_PRODUCTS = {"a b": 1, "(a²-1)(b²-1)": 4, "a (b²-1)": 2}  # with their variances
_TAILS = 4.0, 5.0
_GUIDES = 4096  # to a unit of |z|

Check = tuple[str, float]  # with its p-value
F = TypeVar("F", bound=Callable[..., Any])


def _compiled(function: F) -> F:
    """Sums may be reordered, to vectorise."""
    return cast(F, numba.njit(fastmath={"reassoc"})(function))


def _fill(out: Floats, generator: str, seed: int, path: int, step: int) -> None:
    rows, lanes = out.shape
    paths, keys = path + np.arange(lanes), np.empty((xoshiro.WORDS, lanes), dtype=np.int64)
    fill = {"out": out, "rows": rows, "seed": seed, "paths": paths, "first_step": step, "dt": 1.0}
    compiled_generator(generator, widest_vector())(fill | {"keys": keys, "goes_on": 0})


def _fill_from_the_rest(out: Reals, seed: Integer, path: Integer) -> None:
    for step in loop(0, out.columns):
        out[0, step] = call_apart(from_the_rest, seed, path, step)


@_compiled
def _tally(values: Floats, cuts: Floats, guide: Ints, counts: Ints) -> None:
    for z in values:
        cell = guide[min(int(abs(z) * _GUIDES), len(guide) - 1)]
        while abs(z) >= cuts[cell + 1]:
            cell += 1
        counts[int(z < 0), cell] += 1


@_compiled
def _products(a: Floats, b: Floats) -> Floats:
    plain = squares = mixed = 0.0
    for i in range(len(a)):
        plain += a[i] * b[i]
        squares += (a[i] * a[i] - 1) * (b[i] * b[i] - 1)
        mixed += a[i] * (b[i] * b[i] - 1)
    return np.array([plain, squares, mixed, len(a)])


class _Histogram:
    """By sign and size. Each of the ziggurat's strips has an inner and an outer cell."""

    def __init__(self) -> None:
        strips = np.union1d(EDGES, [(a + b) / 2 for a, b in pairwise(EDGES)])
        self.cuts = np.union1d(strips, [*_TAILS, 4.5, math.inf])
        self.inner = (strips.searchsorted(self.cuts[:-1], "right") % 2 == 1) & (
            self.cuts[:-1] < EDGES[0]
        )
        self.guide = self.cuts.searchsorted(np.arange(5 * _GUIDES) / _GUIDES, "right") - 1
        self.counts = np.zeros((2, len(self.inner)), dtype=np.int64)
        self.normal = -2 * np.diff(stats.norm.sf(self.cuts))

    def add(self, values: Floats) -> None:
        _tally(values, self.cuts, self.guide, self.counts)

    def fit(self, law: Floats, merged: int = 1) -> float:
        starts = np.arange(0, len(law), merged)
        expected = np.add.reduceat(law, starts) * self.counts.sum() / 2
        square = ((np.add.reduceat(self.counts, starts, axis=1) - expected) ** 2 / expected).sum()
        return float(stats.chi2.sf(square, 2 * len(starts) - 1))

    def share(self, law: Floats, cells: np.typing.NDArray[np.bool_]) -> float:
        count, total = self.counts[:, cells].sum(), self.counts.sum()
        binomial = stats.binom(total, law[cells].sum())
        return float(min(1.0, 2 * binomial.cdf(count), 2 * binomial.sf(count - 1)))

    def checks(self, law: Floats) -> Iterator[Check]:
        yield "fit, fine cells", self.fit(law)
        yield "fit, wide cells", self.fit(law, 64)
        yield "inner halves of the strips", self.share(law, self.inner)
        for level in _TAILS:
            yield f"beyond {level:g} sigma", self.share(law, self.cuts[:-1] >= level)


def stream_checks(generator: str, normals: int, seed: int) -> Iterator[Check]:
    tiles, histogram = np.empty((3, _STEPS, _PATHS)), _Histogram()
    own, next_motion, next_seed = flat = tiles.reshape(3, -1)
    pairs = {name: (own[:-lag], own[lag:]) for name, lag in _LAGS.items()}
    pairs |= {"motions": (own, next_motion), "seeds": (own, next_seed)}
    pairs["seeds, a path apart"] = own[1:], next_seed[:-1]
    sums = np.zeros((len(pairs), len(_PRODUCTS) + 1))
    for path in range(0, math.ceil(normals / tiles.size) * _PATHS, _PATHS):
        for tile, (key, step) in zip(tiles, [(seed, 0), (seed, APART), (seed + 1, 0)], strict=True):
            _fill(tile, generator, key, path, step)
        histogram.add(flat.ravel())
        sums += [_products(*pair) for pair in pairs.values()]
    yield from histogram.checks(histogram.normal)
    for name, (*totals, count) in zip(pairs, sums, strict=True):
        for (product, variance), total in zip(_PRODUCTS.items(), totals, strict=True):
            yield f"{name}: {product}", 2 * stats.norm.sf(abs(total) / math.sqrt(variance * count))


def overhang_checks(draws: int, seed: int) -> Iterator[Check]:
    """The slow path alone, against the density less the staircase of rectangles under it."""
    histogram, values = _Histogram(), np.empty(10**5)
    for path in range(math.ceil(draws / len(values))):
        compiled(_fill_from_the_rest)(values, seed, path)
        histogram.add(values)
    rising, cuts = EDGES[::-1], histogram.cuts
    covered = int(cuts.searchsorted(EDGES[0]))
    stairs = stats.norm.pdf(rising[rising.searchsorted(cuts[:covered], "right")])
    law = histogram.normal.copy()
    law[:covered] -= 2 * stairs * np.diff(cuts[: covered + 1])
    yield from histogram.checks(law / law.sum())


def run(seed: int = 0, normals: int = NORMALS) -> bool:
    """Prints each check, and says whether all passed."""
    groups = {name: stream_checks(name, normals, seed) for name in GENERATORS}
    groups["overhangs"] = overhang_checks(normals // 50, seed)
    passed = True
    for group, checks in groups.items():
        for name, p in checks:
            passed &= (good := bool(p > LEAST_P))
            print(f"{group:10} {name:36} p = {p:<8.2g} {'ok' if good else 'FAILED'}")
    return passed
