"""The law of one state over time, its observables and its passage times, from the forward equation.

The law, the observables, their integrals and each level are separate problems, so that one which
cannot be solved leaves the others their answers.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from abcli.arrays import Floats
from abcli.estimators.arrivals import SHOWN
from abcli.estimators.law import Bin
from abcli.estimators.quantiles import quantile_name
from abcli.expressions.tree import EXTREMES, Expression, Name, call, path_functions_in
from abcli.methods.answers.findings import Judged
from abcli.methods.pde.diffusion import Diffusion, Mixture, Unsolvable
from abcli.methods.pde.distribution import Distribution
from abcli.methods.pde.forward import Forward, Solution
from abcli.methods.pde.means import read_means
from abcli.methods.pde.problem import Problem, swings_of
from abcli.methods.pde.refinement import Budget, Weighted
from abcli.methods.pde.rows import Accuracy, Rows, Solved, of_law, of_quantiles, solved_rows
from abcli.methods.pde.scene import Reach
from abcli.methods.pde.start import at_the_start
from abcli.methods.pde.terms import terms_of

_BINS = 60
_SMALL = 0.01  # of a quantity's largest scale

_Solutions = Weighted[Solution]


@dataclass(frozen=True)
class Target:
    """One or both absorbing ends, or a level."""

    name: str
    share: str  # the name of the row for the share that has arrived, if it has one
    places: tuple[Expression, ...]


@dataclass
class LawSolver:
    """Finds the rows of one model. The times count from the start, which is not among them."""

    mixture: Mixture
    times: tuple[float, ...]
    is_listed: Sequence[bool]  # for each time, whether the spec names it
    levels: Sequence[float]  # of the quantiles of the state
    arrival_levels: Sequence[float]
    accuracy: Accuracy
    limit: float  # in node-steps, for each of its problems
    rows: dict[str, list[Judged]] = field(default_factory=dict)
    histogram: list[Bin] = field(default_factory=list)
    arrivals: dict[str, list[Bin]] = field(default_factory=dict)
    budgets: list[Budget] = field(default_factory=list)

    def _eased(self, row: Floats) -> Floats:
        """Return a row that is held to a digit less at the times that nobody listed."""
        return np.array([row[0], np.where(self.is_listed, row[1], 10 * row[1])])

    def _while_small(self, row: Floats) -> Floats:
        """Return a row that at those times is held to no share of itself while it is tiny."""
        least = np.where(self.is_listed, 0.0, _SMALL * row[1].max())
        return self._eased(np.array([row[0], np.maximum(row[1], least)]))

    def _solve(
        self,
        names: Mapping[str, int],
        read: Callable[[_Solutions], Rows],
        formulas: Mapping[str, Expression],
        level: Expression | None = None,
    ) -> Solved[Solution] | None:
        """Add the rows of one problem. If it fails, those of `names` get so many empty cells."""
        swings = swings_of(self.mixture.settings, [*formulas.values(), *filter(None, [level])])

        def solver(diffusion: Diffusion, reach: Reach) -> Forward:
            terms = [terms_of(name, tree, diffusion) for name, tree in formulas.items()]
            return Forward(Problem(diffusion, self.times, swings, terms, level), reach)

        budget, solved = Budget(self.limit), None
        try:
            solved = solved_rows(self.mixture, solver, read, self.accuracy, budget)
            self.rows |= solved.rows
        except Unsolvable as error:
            self.rows |= {name: [Judged((None,) * 3, error.flaw)] * n for name, n in names.items()}
        self.budgets.append(budget)
        return solved

    def _begin(self, at_start: Mapping[str, Judged]) -> None:
        self.rows |= {name: [first, *self.rows[name]] for name, first in at_start.items()}

    def _timing(self, target: Target, solutions: _Solutions) -> Distribution:
        """Return the law of the time of arrival, whose mass is the share that arrives."""
        parts = []
        for weight, own in solutions:
            arrived = own.arrived[:, own.stops_at(target.places)].sum(axis=1)
            atoms = float(arrived[0]), 0.0
            corners = np.arange(0, len(arrived), own.stopped.grid.parts)
            law = Distribution(own.steps, np.diff(arrived), atoms, (True, True), corners)
            parts.append((weight, law))
        return Distribution.mixed(parts)

    def _names(self, target: Target) -> dict[str, int]:
        timed = ["time", *map(quantile_name, self.arrival_levels)]
        names = [
            "censored",
            *["capped_time"] * bool(target.share),
            *(f"arrival_{n}" for n in timed),
        ]
        found = {f"{name}[{target.name}]": 1 for name in names}
        return {target.share: len(self.times), **found} if target.share else found

    def _passage(self, target: Target, solutions: _Solutions) -> Rows:
        share, censored, waited, last = np.zeros(len(self.times)), 0.0, 0.0, self.times[-1]
        for weight, own in solutions:
            there = own.stops_at(target.places)
            share += weight * own.masses.atoms[:, there].sum(axis=1)
            censored += weight * (own.masses.cells[-1].sum() + own.masses.atoms[-1, ~there].sum())
            waited += weight * own.waited[there].sum()
        timed = np.full((1 + len(self.arrival_levels), 2, 1), np.nan)
        if share[-1] > self.accuracy.rarest:
            timed[0] = last - waited / share[-1]
            timed[1:, :, 0] = of_quantiles(
                self._timing(target, solutions), self.arrival_levels, [0.0]
            ).T
        timed = np.concatenate([np.full((1 if target.share else 0, 2, 1), last - waited), timed])
        timed[:, 0] = np.maximum(timed[:, 0], 0.0) + self.mixture.settings.start_time
        timed[:, 1] = np.maximum(timed[:, 1], 1e-9 * last)
        rows = [self._while_small(self.accuracy.of_probability(share))] * bool(target.share)
        rows += self.accuracy.of_probability(censored), *timed
        return dict(zip(self._names(target), rows, strict=True))

    def _add_arrivals(self, solved: Solved[Solution] | None, targets: Sequence[Target]) -> None:
        for target in (target for target in targets if target.share):
            test = call("==", Name("x"), target.places[0])
            self._begin({target.share: at_the_start(self.mixture, (), {"": test})[""]})
        if solved is None:
            self.arrivals |= {target.name: [] for target in targets}
            return
        laws = (self._timing(target, solved.refined.grids[-1]) for target in targets)
        shown = (
            own.quantiles(np.array([SHOWN]))[0]
            for own in laws
            if own.masses.sum() > self.accuracy.rarest
        )
        edges = np.union1d(
            np.linspace(0, max(shown, default=0) or self.times[-1], _BINS + 1), self.times[-1]
        )
        for target in targets:

            def masses(solutions: _Solutions, target: Target = target) -> Floats:
                law = self._timing(target, solutions)
                found = law.between(edges[1:-1])
                found[0] += law.atoms[0]
                return found

            self.arrivals[target.name] = solved.bins(
                edges + self.mixture.settings.start_time, masses
            )

    def add_law(self, ends: Sequence[Target]) -> None:
        """Add the rows of the state itself, and of the arrivals at its absorbing `ends`."""
        part = self.mixture.model.coordinates[0]

        def read(solutions: _Solutions) -> Rows:
            each = [
                of_law(
                    [(weight, own.law(k)) for weight, own in solutions],
                    self.levels,
                    part.ends_at(t),
                )
                for k, t in enumerate(self.times)
            ]
            rows = {name: self._eased(np.hstack([own[name] for own in each])) for name in each[0]}
            # Where nearly all has been absorbed, what is left matters little.
            for row in rows.values():
                row[1] = np.maximum(row[1], _SMALL * row[1].max() * bool(ends))
            for target in ends:
                rows |= self._passage(target, solutions)
            return rows

        first = at_the_start(self.mixture, self.levels, {})
        names = dict.fromkeys(first, len(self.times))
        names |= {name: count for target in ends for name, count in self._names(target).items()}
        solved = self._solve(names, read, {})
        self._begin(first)
        self._add_arrivals(solved, ends)
        if solved:
            last = len(self.times) - 1
            self.histogram = solved.histogram(
                lambda found: Distribution.mixed([(w, own.law(last)) for w, own in found]), _BINS
            )

    def add_means(self, formulas: Mapping[str, Expression]) -> None:
        def read(solutions: _Solutions) -> Rows:
            values, sizes = read_means(solutions).reshape(2, len(formulas), -1)
            # Terms that cancel, as for a rare passage, do not excuse an error in what is left.
            scales = np.where(
                np.abs(values) > self.accuracy.rarest * sizes, 10 * np.abs(values), np.inf
            )
            rows = np.stack(
                [values, np.minimum(sizes, np.where(has_levels, scales, np.inf))], axis=1
            )
            return {name: self._while_small(row) for name, row in zip(formulas, rows, strict=True)}

        has_levels = np.array([[has_extremes(tree)] for tree in formulas.values()])
        self._solve(dict.fromkeys(formulas, len(self.times)), read, formulas)
        first = at_the_start(self.mixture, (), formulas)
        self._begin({name: first[name] for name in formulas})

    def add_level(self, target: Target) -> None:
        (level,) = target.places
        solved = self._solve(self._names(target), lambda own: self._passage(target, own), {}, level)
        self._add_arrivals(solved, [target])


def has_extremes(tree: Expression) -> bool:
    functions = (own.operation for own in path_functions_in(tree))
    return any(getattr(own, "kind", own) in EXTREMES for own in functions)
