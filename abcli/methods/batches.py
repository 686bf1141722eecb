"""Groups the means of a question into batches, each for one solve or one set of paths."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace

from abcli.expressions.tree import Expression, Number, path_functions_in, substitute_all
from abcli.model.sde import Model
from abcli.outputs.text import joined
from abcli.problem.keys import Tolerance
from abcli.problem.settings import Settings

_MOST_OBSERVABLES = 128  # in a batch, since each is kept for every path of a chunk


@dataclass(frozen=True)
class Combination:
    """Makes each mean of a batch a weighted sum over nearby models, which share their noise."""

    models: tuple[Model, ...]
    weights: tuple[tuple[float, ...], ...]  # [observable, model]
    sought: tuple[str, ...]  # the observables that have a tolerance. The others are only read


@dataclass(frozen=True)
class Batch:
    """Some means of the one model in `settings`, by names that tell the sets of a sweep apart."""

    settings: Settings
    observables: Mapping[str, Expression]  # in the names that are used below the spec
    owners: Mapping[str, tuple[Model, str]]  # the set, and the user's name for the observable
    tolerance: Tolerance
    max_work: int  # of the whole question, in path-steps
    shares: float  # the batch may spend that work over this number
    by_name: Mapping[str, Tolerance] = field(default_factory=dict)  # in place of `tolerance`
    combination: Combination | None = None

    def tolerance_of(self, name: str) -> Tolerance:
        return self.by_name.get(name, self.tolerance)

    @property
    def model(self) -> Model:
        return self.settings.models[0]

    @property
    def limit(self) -> int:
        return int(self.max_work / self.shares)

    def only(self, names: Iterable[str]) -> "Batch":
        return replace(self, observables={name: self.observables[name] for name in names})


def batches(
    settings: Settings,
    observables: Mapping[str, Expression],
    tolerance: Tolerance,
    max_work: int,
    may_share: bool = True,
    by_row: Mapping[str, Tolerance] = {},
) -> Iterator[Batch]:
    """Yield the batches. Unless sets `may_share`, each has its own."""
    resolved = {name: settings.equation.resolve(tree) for name, tree in observables.items()}
    free = settings.swept_but_unread(*path_functions_in(*resolved.values())) if may_share else []
    groups = settings.groups(free)
    size = max(1, _MOST_OBSERVABLES // len(resolved))
    for models in (own[k : k + size] for own in groups for k in range(0, len(own), size)):
        trees, owners = {}, {}
        for model in models:
            values = {name: Number(model.parameters[name]) for name in free}
            for name, tree in resolved.items():
                label = joined(name, settings.name_of(model)) if free else name
                trees[label], owners[label] = substitute_all(tree, values), (model, name)
        alone, shares = replace(settings, models=(models[0],)), len(settings.models) / len(models)
        own = {label: by_row[name] for label, (_, name) in owners.items() if name in by_row}
        yield Batch(alone, trees, owners, tolerance, max_work, shares, own)
