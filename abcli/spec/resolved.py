"""Settings written back as a spec that leaves nothing to a default or to the catalogue."""

from collections.abc import Mapping, Sequence
from typing import Any, TypeVar

from abcli.expressions.tree import Expression, Number, show
from abcli.lab.settings import Offset, Settings
from abcli.lab.study import Study
from abcli.model.domain import SIDES
from abcli.model.sde import Equation

T = TypeVar("T")


def _bare(items: Sequence[T]) -> T | list[T]:
    return items[0] if len(items) == 1 else list(items)


def _written(tree: Expression) -> float | str:
    return tree.value if isinstance(tree, Number) and abs(tree.value) < 1e308 else show(tree)


def equation_data(equation: Equation) -> dict[str, Any]:
    sides = {side: kind for side, kind in zip(SIDES, equation.behaviours, strict=True) if kind}
    return {
        "drift": show(equation.drift),
        "diffusion": show(equation.diffusion),
        "domain": list(map(_written, equation.ends)),
        **({"exact": show(equation.exact)} if equation.exact else {}),
        **({"boundaries": sides} if sides else {}),
        "calculus": equation.calculus,
    }


def _offset_data(rules: Sequence[Offset]) -> dict[str, Any]:
    if rules[0].barrier is None:
        return {"d": _bare([rule.d for rule in rules])}
    return {"barrier": _bare([rule.barrier for rule in rules])}


def _own_keys(settings: Settings) -> dict[str, Any]:
    reference, published = settings.reference, settings.published
    return {
        "reference": {
            "scheme": reference.scheme.name,
            "dt": settings.dt(reference.steps),
            **_offset_data([reference.offset]),
        }
        if reference
        else "exact",
        "published": published
        and {
            "samples": published.samples,
            "counts": [{**where, **counts} for where, counts in published.rows],
            "check_samples": published.check_samples,
            **({"note": published.note} if published.note else {}),
        },
        "p": _bare(settings.powers),
        "norm": settings.norm,
        "observable": settings.observable and show(settings.observable),
        "observables": {name: show(tree) for name, tree in settings.observables.items()} or None,
        "first_passage": list(map(_written, settings.levels)) or None,
        "path": "leaving" if settings.first_path is None else settings.first_path,
        "save_every": settings.save_every,
        "regulators": settings.regulators,
        "times": list(settings.times) or None,
        "quantiles": list(settings.quantiles) or None,
        "epsilon": settings.epsilon,
        "target": settings.target,
    }


def study_data(study: Study, settings: Settings) -> dict[str, Any]:
    start, own = settings.start, _own_keys(settings)
    low, high = _written(start.low), _written(start.high)
    return {
        "study": study.name,
        "sde": equation_data(settings.equation),
        "parameters": {
            name: _bare(list(dict.fromkeys(model.parameters[name] for model in settings.models)))
            for name in settings.equation.parameters
        },
        "x0": low if start.low is start.high else {"uniform": [low, high]},
        "T": settings.end_time,
        "dt": _bare([settings.dt(steps) for steps in settings.steps]),
        **_offset_data(settings.offsets),
        "schemes": [scheme.name for scheme in settings.schemes],
        "samples": settings.samples,
        "seed": settings.seed,
        **{key: own[key] for key in study.keys if own[key] is not None},
    }


def spec_data(name: str, studies: Mapping[str, Mapping[str, Any]]) -> dict[str, Any]:
    """With what all the studies agree on moved to the top."""
    first = next(iter(studies.values()))
    shared = {
        key: first[key]
        for key in ("sde", "parameters", "x0", "T", "seed")
        if all(study[key] == first[key] for study in studies.values())
    }
    own = {key: {k: v for k, v in s.items() if k not in shared} for key, s in studies.items()}
    return {"name": name, **shared, "studies": own}
