"""A whole spec, with its studies checked and planned."""

import hashlib
import json
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from abcli.diagnosis.assumptions import table_warnings
from abcli.errors import quoted, suggest
from abcli.inference.planning import plan_of
from abcli.methods.planning import Plan
from abcli.model.sde import Model
from abcli.outputs.report import FORMATS, file_names
from abcli.problem.settings import Settings, Start
from abcli.problem.shared_keys import REFERENCE
from abcli.spec import resolved
from abcli.spec.equations import located
from abcli.spec.keys import FIRST_KEYS
from abcli.spec.outline import Source, Spec, study_key
from abcli.spec.starts import wrong_exact
from abcli.spec.study import Draft, read_settings
from abcli.studies.study import Study

MOST_PATH_STEPS = 10**14
MOST_CASES_IN_ALL = 10_000


@dataclass(frozen=True)
class Planned:
    study: Study[Any]
    settings: Settings
    plan: Plan[Any]

    def file_names(self, formats: Sequence[str]) -> list[str]:
        tables, charts = self.study.more_files(self.settings)
        names = file_names(
            self.settings.key, self.study.tables + tables, self.study.charts + charts, formats
        )
        return [*names, *self.study.specs(self.settings)]


@dataclass(frozen=True)
class Experiment:
    name: str
    studies: Sequence[Planned]
    notes: Sequence[str]
    warnings: Sequence[str]

    def resolved_spec(self) -> dict[str, Any]:
        studies = {p.settings.key: resolved.study_data(p.study, p.settings) for p in self.studies}
        return resolved.spec_data(self.name, studies)

    def digest(self) -> str:
        """What a checkpoint belongs to. A later key at its default leaves it as in 0.1.0."""
        studies = {}
        for p in self.studies:
            idle = {key.name for key in p.study.keys if p.settings[key] == key.default}
            data = resolved.study_data(p.study, p.settings).items()
            studies[p.settings.key] = {k: v for k, v in data if k in FIRST_KEYS or k not in idle}
        spec = resolved.spec_data(self.name, studies)
        return hashlib.sha256(json.dumps(spec).encode()).hexdigest()


def _selected(spec: Spec, only: Sequence[str], kind: str | None) -> list[Draft]:
    keys = [draft.key for draft in spec.drafts]
    wanted = set()
    for typed in only:
        if (key := study_key(typed, keys)) is None:
            raise spec.stack.home.error(f"it has no study {quoted(typed)}. {suggest(typed, keys)}")
        wanted.add(key)
    drafts = [
        d for d in spec.drafts if (d.key in wanted or not only) and kind in (None, d.study.name)
    ]
    if not drafts:
        raise spec.stack.home.error(f"it has no {kind} study. Add one under `studies`.")
    return drafts


def _read_all(drafts: Sequence[Draft], name: str, notes: list[str]) -> list[tuple[Draft, Settings]]:
    """Before any planning, so that a spec that is too large is refused quickly."""
    found = []
    for draft in drafts:
        with located(draft.stack, draft.written):
            found.append((draft, read_settings(draft, name, notes)))
        if (count := sum(settings.case_count for _, settings in found)) > MOST_CASES_IN_ALL:
            raise draft.stack.home.error(
                f"parameter sets, schemes and steps make {count:,} cases up to this study, and "
                f"the limit is {MOST_CASES_IN_ALL:,}. Shorten a list, or run --only some studies."
            )
    return found


def _exact_warnings(
    draft: Draft, models: Sequence[Model], start: Start | None, is_reference: bool = False
) -> list[str]:
    """A wrong formula stops only the studies that would measure errors against it."""
    if (fault := wrong_exact(models, start)) is None:
        return []
    node = draft.written.fields["exact"]
    if is_reference:
        raise node.error(f"{fault} Correct it, or remove it to compare with a finer step.")
    return [node.say(f"{fault} Correct it, or remove it.")]


def load(
    source: Source,
    assignments: Sequence[str] = (),
    only: Sequence[str] = (),
    kind: str | None = None,
) -> Experiment:
    """The studies named in `only` and of the given `kind`; all of them by default."""
    spec = Spec(source, assignments, kind)
    notes: list[str] = []
    studies, owners = [], dict[str, str]()
    warnings = list(spec.warnings)
    for draft, settings in _read_all(_selected(spec, only, kind), spec.name, notes):
        settings = replace(settings, stored_by=spec.stored_by)
        warnings += table_warnings(settings) if "dt" not in settings.left_open else []
        is_reference = REFERENCE in draft.study.keys and settings[REFERENCE] is None
        warnings += _exact_warnings(draft, settings.models, settings.start, is_reference)
        with located(draft.stack, draft.written):
            studies.append(Planned(draft.study, settings, plan_of(draft.study.ask(settings))))
        if (total := sum(planned.plan.path_steps for planned in studies)) > MOST_PATH_STEPS:
            raise (draft.stack.get("samples") or draft.stack.home).error(
                f"the run would take {total:.2g} steps in all, and the limit is "
                f"{MOST_PATH_STEPS:.0e}. Lower samples, or raise dt or the reference's dt."
            )
        for name in studies[-1].file_names(FORMATS):
            if (owner := owners.setdefault(name.casefold(), draft.key)) != draft.key:
                raise draft.stack.home.error(
                    f"the study {quoted(owner)} writes {name} too. Rename one."
                )
    return Experiment(spec.name, studies, list(dict.fromkeys(notes)), list(dict.fromkeys(warnings)))


def load_models(
    source: Source, assignments: Sequence[str] = ()
) -> tuple[list[tuple[Model, float]], list[str]]:
    """Each distinct model of a spec with its T, and the warnings. It needs no x0 or dt."""
    spec = Spec(source, assignments, None)
    drafts = [Draft.read(d.key, d.study, d.stack, own_keys=False) for d in spec.drafts]
    sweeps = [(*draft.models(), draft) for draft in drafts]
    found: dict[str, tuple[Model, float]] = {}
    warnings = list(spec.warnings)
    for models, start, draft in sorted(sweeps, key=lambda sweep: -len(sweep[0])):  # the main first
        equation, end_time = models[0].equation, models[0].equation.duration
        warnings += _exact_warnings(draft, models, start)
        for model in models:
            identity = repr((equation.written, equation.defined, sorted(model.parameters.items())))
            found[identity] = model, max(end_time, found.get(identity, (model, 0.0))[1])
    return list(found.values()), list(dict.fromkeys(warnings))


def load_sweep(source: Source) -> tuple[Model, ...]:
    """Return the models of a spec's first study, with no warnings. It needs no x0 or dt."""
    return Spec(source, (), None).drafts[0].models()[0]


def load_settings(source: Source) -> tuple[Settings, list[str]]:
    """The settings of a spec's first study, unplanned, and the remarks on them."""
    spec = Spec(source, (), None)
    remarks, draft = list(spec.warnings), spec.drafts[0]
    with located(draft.stack, draft.written):
        settings = read_settings(draft, spec.name, remarks)
    return settings, remarks + _exact_warnings(draft, settings.models, settings.start)
