"""Study `boundary`: how many paths stay inside the domain at every grid point."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from abcli.estimators import intervals
from abcli.methods.answers.paths import Inside
from abcli.methods.questions import InsideQuestion
from abcli.model.sde import Model, describe
from abcli.outputs.chart import Chart, Curve, Panel
from abcli.outputs.report import Report
from abcli.outputs.table import Cell, View
from abcli.problem.cases import Case
from abcli.problem.keys import Key, Kind
from abcli.problem.settings import Settings
from abcli.schemes import display_name
from abcli.schemes.base import Scheme
from abcli.studies.labels import INTERVAL, Labels
from abcli.studies.study import Study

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


def ask(settings: Settings) -> InsideQuestion:
    """Ask for the study's own paths and, to judge published counts by, for many further ones."""
    further = [published.check_samples] if (published := settings[PUBLISHED]) else []
    return InsideQuestion(settings, (settings.samples, *further))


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


def report(settings: Settings, samples: Sequence[Sequence[Inside]]) -> Report:
    (counts, *large), labels, published = samples, Labels(settings), settings[PUBLISHED]
    several_steps = len(settings.steps) > 1
    rows, lines, shares, printed = [], [], [], []
    for k, count in enumerate(counts):
        case, inside, share, dt = (
            count.case,
            count.inside,
            count.share,
            settings.dt(count.case.steps),
        )
        row: list[Cell] = [
            case.name,
            dt,
            settings.samples,
            inside,
            *share,
            count.failed,
        ]
        line = [*labels.cells(case.model), display_name(case.name), *[f"{dt:g}"] * several_steps]
        digits = max(3, len(str(settings.samples)) - 1)
        line += [f"{inside}/{settings.samples}", f"[{share[1]:.{digits}f}, {share[2]:.{digits}f}]"]
        found = _compare(published, case, large[0][k].inside) if published else None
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
        _failure_warnings(counts),
    )


def _domains(settings: Settings) -> str:
    domains = {" × ".join(str(p.domain) for p in model.coordinates) for model in settings.models}
    moves = any(end.moves for part in settings.models[0].coordinates for end in part.domain.ends)
    if settings.equation.simplex:
        return (
            "the domain"
            if settings.states[len(settings.equation.simplex.states) :]
            else "the simplex"
        )
    plain = len(domains) == 1 and len(settings.states) <= _MOST_NAMED and not moves
    return domains.pop() if plain else "the domain"


def _failure_warnings(counts: Sequence[Inside]) -> list[str]:
    schemes = dict.fromkeys(count.case.name for count in counts if count.failed)
    if not schemes:
        return []
    return [
        f"{', '.join(schemes)}: some paths met a NaN, an overflow, a failed solve or the end of a "
        "transform. They count as having left, and the column `failed` of the CSV file has their "
        "number."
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
            curves.append(Curve(x, share, display_name(scheme.name), k, "markers", low, high))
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
    ask=ask,
    report=report,
)
