"""Study `boundary`: how many paths stay inside the domain at every grid point."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from abcli.estimators import intervals
from abcli.lab.cases import Case, all_cases
from abcli.lab.counting import counting
from abcli.lab.keys import (
    Key,
    Kind,
)
from abcli.lab.labels import INTERVAL, Labels
from abcli.lab.settings import Settings
from abcli.lab.simulation import Lab, Simulation
from abcli.lab.study import Study
from abcli.model.sde import Model, describe
from abcli.outputs.chart import Chart, Curve, Panel
from abcli.outputs.report import Report
from abcli.outputs.table import Cell, View
from abcli.schemes.base import Scheme

_SIGNIFICANCE = 0.01
_MOST_NAMED = 3  # states whose domains fit in a title

_COLUMNS = ("scheme", "dt", "samples", "inside", "proportion", "ci_low", "ci_high", "failed")
_PUBLISHED_COLUMNS = ("published", "published_samples", "probability", "p_value", "consistent")


@dataclass(frozen=True)
class Published:
    """Counts from a publication: per row, some parameter values and a count for each scheme."""

    samples: int
    rows: tuple[tuple[Mapping[str, float], Mapping[str, int]], ...]
    check_samples: int
    note: str = ""

    def count(self, model: Model, scheme: Scheme) -> int | None:
        for parameters, counts in self.rows:
            if all(model.parameters[name] == value for name, value in parameters.items()):
                return counts.get(scheme.name)
        return None


class PublishedCounts(Kind[Published]):
    """Read by `abcli.spec.published`."""


PUBLISHED: Key[Published | None] = Key(
    "published",
    PublishedCounts(),
    None,
    "Counts from a publication, shown beside ours.",
    "{samples: 100, counts: [{em: 99}]}",
)


def plan(settings: Settings) -> list[Simulation]:
    """The study's own paths and, to judge published counts by, a large sample of further ones."""
    cases = all_cases(settings)
    samples = [range(settings.samples)]
    if published := settings[PUBLISHED]:
        samples.append(range(settings.samples, settings.samples + published.check_samples))
    return [counting(settings, cases, paths) for paths in samples]


@dataclass(frozen=True)
class _Comparison:
    count: int
    probability: float
    p_value: float

    @property
    def verdict(self) -> str:
        return "yes" if self.p_value >= _SIGNIFICANCE else "no"


def _compare(published: Published, case: Case, inside: int) -> _Comparison | None:
    count = published.count(case.model, case.scheme) if case.scheme else None
    if count is None:
        return None
    p_value = intervals.same_proportion(count, published.samples, inside, published.check_samples)
    return _Comparison(count, inside / published.check_samples, p_value)


def run(settings: Settings, planned: Sequence[Simulation], lab: Lab) -> Report:
    counts, *large = [lab.run(simulation) for simulation in planned]
    cases, labels, published = planned[0].cases, Labels(settings), settings[PUBLISHED]
    several_steps = len(settings.steps) > 1
    rows, lines, shares, printed = [], [], [], []
    for k, case in enumerate(cases):
        inside, dt = int(counts["inside"][k]), settings.dt(case.steps)
        share = intervals.proportion(inside, settings.samples)
        row: list[Cell] = [
            case.name,
            dt,
            settings.samples,
            inside,
            *share,
            int(counts["failed"][k]),
        ]
        line = [*labels.cells(case.model), case.name.upper(), *[f"{dt:g}"] * several_steps]
        digits = max(3, len(str(settings.samples)) - 1)
        line += [f"{inside}/{settings.samples}", f"[{share[1]:.{digits}f}, {share[2]:.{digits}f}]"]
        found = _compare(published, case, int(large[0]["inside"][k])) if published else None
        if published and found:
            row += [found.count, published.samples, found.probability, found.p_value, found.verdict]
            line += [
                f"{found.count}/{published.samples}",
                f"{found.probability:.4f}",
                found.verdict,
            ]
        elif published:
            row, line = row + [None] * len(_PUBLISHED_COLUMNS), line + ["-"] * 3
        rows.append((case.model, row))
        lines.append(line)
        shares.append(share)
        printed.append(found.count / published.samples if published and found else np.nan)

    header = [*labels.header, "scheme", *["Δt"] * several_steps, "inside", INTERVAL]
    notes = ["A path is inside if every state is."] * (len(settings.states) > 1)
    if published:
        header += ["published", "P(in)", "consistent"]
        notes.append(
            f"P(in) comes from {published.check_samples:,} further paths. A published count is "
            f"consistent with it unless Fisher's exact test gives p < {_SIGNIFICANCE}."
        )
        notes += [published.note] * bool(published.note)
    title = labels.title(f"paths that stay in {_domains(settings)}")
    return Report(
        {"": labels.table(_COLUMNS + (_PUBLISHED_COLUMNS if published else ()), rows)},
        {"": _chart(settings, title, np.array(shares), np.array(printed))},
        [View(title, header, lines, notes)],
        _failure_warnings(cases, counts["failed"]),
    )


def _domains(settings: Settings) -> str:
    domains = {" × ".join(str(p.domain) for p in model.parts) for model in settings.models}
    moves = any(end.moves for part in settings.models[0].parts for end in part.domain.ends)
    plain = len(domains) == 1 and len(settings.states) <= _MOST_NAMED and not moves
    return domains.pop() if plain else "the domain"


def _failure_warnings(cases: Sequence[Case], failed: NDArray[np.int64]) -> list[str]:
    schemes = dict.fromkeys(case.name for case, count in zip(cases, failed, strict=True) if count)
    if not schemes:
        return []
    return [
        f"{', '.join(schemes)}: some paths met a NaN, an overflow or a failed solve. "
        "They count as having left, and the column `failed` of the CSV file has their number."
    ]


def _chart(
    settings: Settings, title: str, shares: NDArray[np.float64], printed: NDArray[np.float64]
) -> Chart:
    labels, schemes = Labels(settings), settings.schemes
    shape = len(settings.models), len(schemes), len(settings.steps)
    shares, printed = shares.reshape(*shape, 3), printed.reshape(shape)
    places = np.arange(len(settings.models))
    panels = []
    for level, steps in enumerate(settings.steps):
        curves = []
        for k, scheme in enumerate(schemes):
            x = places + 0.6 * ((k + 0.5) / len(schemes) - 0.5)
            share, low, high = shares[:, k, level].T
            curves.append(Curve(x, share, scheme.name.upper(), k, "markers", low, high))
        if settings[PUBLISHED]:
            x = np.concatenate([np.asarray(curve.x) for curve in curves])
            curves.append(Curve(x, printed[:, :, level].T.ravel(), "published", kind="crosses"))
        panels.append(Panel(f"Δt = {settings.dt(steps):g}" if shape[2] > 1 else "", curves))
    ticks = [
        (float(place), "\n".join(describe(model, [name]) for name in labels.swept))
        for place, model in zip(places, settings.models, strict=True)
    ]
    return Chart(title, "", "share inside, with 95% interval", panels, x_ticks=ticks)


BOUNDARY = Study(
    name="boundary",
    purpose="the share of paths that stay inside the domain",
    keys=(PUBLISHED,),
    schemes=("em", "sem", "te", "abem"),
    samples=1000,
    tables=("",),
    charts=("",),
    plan=plan,
    run=run,
    shares_noise=True,
)
