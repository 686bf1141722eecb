"""Settings written back as a spec that leaves nothing to a default or to the catalogue."""

from collections.abc import Mapping
from typing import Any

from abcli.problem.settings import Settings
from abcli.spec import kinds
from abcli.spec.keys import FIRST_KEYS
from abcli.spec.kinds import bare, offset_data
from abcli.studies.study import Study


def study_data(study: Study[Any], settings: Settings) -> dict[str, Any]:
    own = {key.name: kinds.write(key.kind, settings[key], settings) for key in study.keys}
    if {settings.generator, study.generator} != {"philox"}:
        own["generator"] = settings.generator
    # A later key gives way to a parameter of its name, so it cannot have been set.
    taken = {
        name.casefold() for name in (*settings.equation.parameters, *settings.equation.defined)
    } - {*FIRST_KEYS}
    data = {
        "study": study.name,
        "sde": dict(settings.equation.written),
        "parameters": {
            name: bare(list(dict.fromkeys(model.parameters[name] for model in settings.models)))
            for name in settings.equation.parameters
        }
        | dict(settings.equation.defined),
        "x0": settings.start.written,
        **({"t0": settings.start_time} if settings.start_time else {}),
        "T": settings.equation.end_time,
        **({"dates": dict(dates)} if (dates := settings.equation.written_dates) else {}),
        "dt": bare([settings.dt(steps) for steps in settings.steps]),
        **({} if settings.offsets[0].usual else offset_data(settings.offsets)),
        "schemes": [scheme.data(settings.states) for scheme in settings.schemes],
        "samples": settings.samples,
        "seed": settings.seed,
        **{name: data for name, data in own.items() if data is not None and name not in taken},
    }
    # Until its step is chosen, a study has no first choices to write down.
    left_out = {*settings.left_open, *["d"] * ("barrier" in settings.left_open)}
    left_out |= {*study.chooses}
    return {k: v for k, v in data.items() if "dt" not in left_out or k not in left_out}


def spec_data(name: str, studies: Mapping[str, Mapping[str, Any]]) -> dict[str, Any]:
    """With what all the studies agree on moved to the top."""
    first = next(iter(studies.values()))
    shared = {
        key: first[key]
        for key in ("sde", "parameters", "x0", "T", "dates", "seed")
        if key in first and all(study.get(key) == first[key] for study in studies.values())
    }
    own = {key: {k: v for k, v in s.items() if k not in shared} for key, s in studies.items()}
    return {"name": name, **shared, "studies": own}
